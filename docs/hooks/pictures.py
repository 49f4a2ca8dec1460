"""A MkDocs hook: run each page's examples, show their pictures, and make the gallery."""

import contextlib
import io
import re
import tempfile

import matplotlib
import matplotlib.pyplot as plt
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

EXAMPLE = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
# A line that draws ends in a comment, which says what the picture shows.
CAPTION = re.compile(r"(?:mv\.plots\.\w+|\.plot\w*)\(.*  # (.*)")
MARKER = "<!-- gallery -->"
DPI = 110
# In the gallery, a picture of more inches than this gets a whole row, so that its text can be read.
WIDE = 7.5
# For each page, and each of its examples: every picture's path, caption, and whether it is wide.
drawn = {}


def on_files(files, config):
    """Draw every picture before any page is written, since the gallery needs them all."""
    matplotlib.use("Agg")
    drawn.clear()
    for page in files.documentation_pages():
        namespace, examples = {"__name__": "__main__"}, []
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for code in EXAMPLE.findall(page.content_string) if page.abs_src_path else []:
                examples.append([])
                for caption, image, is_wide in _run(code, namespace):
                    path = f"pictures/{page.name}-{sum(map(len, examples)) + 1}.png"
                    files.append(File.generated(config, path, content=image))
                    examples[-1].append((path, caption, is_wide))
        drawn[page.src_uri] = examples
    return files


def _run(code, namespace):
    with contextlib.redirect_stdout(io.StringIO()), plt.rc_context({"figure.max_open_warning": 0}):
        exec(code, namespace)
    numbers, captions = plt.get_fignums(), CAPTION.findall(code)
    if len(captions) != len(numbers):
        raise PluginError(f"Each line that draws needs a comment for its caption:\n{code}")
    for number, caption in zip(numbers, captions, strict=True):
        image, figure = io.BytesIO(), plt.figure(number)
        figure.savefig(image, format="png", dpi=DPI)
        yield caption, image.getvalue(), max(figure.get_size_inches()) > WIDE
    plt.close("all")


def on_page_markdown(markdown, page, config, files):
    """Put the pictures after each example and what it prints."""
    if MARKER in markdown:
        return markdown.replace(MARKER, "\n\n".join(_gallery(config["nav"], files)))
    if not any(drawn.get(page.file.src_uri, ())):
        return markdown
    examples = iter(drawn[page.file.src_uri])
    with_output = re.compile(EXAMPLE.pattern + r"(?:\n```text\n.*?^```\n)?", EXAMPLE.flags)

    def with_pictures(found):
        # The captions move from the code to the pictures.
        code = CAPTION.sub(lambda line: line[0].removesuffix(f"# {line[1]}").rstrip(), found[0])
        return code + _figures(next(examples))

    return with_output.sub(with_pictures, markdown)


def _figures(pictures, link=None):
    figures = "".join(
        f'<figure id="{_anchor(path)}" class="{"wide" if is_wide else ""}" markdown="span">\n'
        f"[![{caption}]({path}){{loading=lazy}}]"
        f"({f'{link}#{_anchor(path)}' if link else path})\n"
        f"<figcaption>{caption}</figcaption>\n</figure>\n"
        for path, caption, is_wide in pictures
    )
    kind = "gallery" if link else "pictures"
    return f'\n<div class="{kind}" markdown>\n{figures}</div>\n' if pictures else ""


def _anchor(path):
    return path.removesuffix(".png").replace("s/", "-", 1)


def _gallery(entry, files):
    """A section for each page with pictures, in the order of the menu."""
    if not isinstance(entry, str):
        for each in entry.values() if isinstance(entry, dict) else entry:
            yield from _gallery(each, files)
    elif pictures := [picture for example in drawn.get(entry, ()) for picture in example]:
        yield "#" + files.get_file_from_path(entry).content_string.partition("\n")[0]
        yield _figures(pictures, entry)
