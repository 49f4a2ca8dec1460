"""A MkDocs hook: a page for each notebook, from its cells and their stored output."""

import base64
import json
from pathlib import Path

from mkdocs.structure.files import File

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def on_config(config):
    """Fill the menu's section."""
    section = next(entry for entry in config["nav"] if "Notebooks" in entry)
    section["Notebooks"] = [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]


def on_files(files, config):
    """Add the pages, their pictures and the notebooks themselves."""
    for path in NOTEBOOKS:
        source, images = path.read_text(encoding="utf-8"), {}
        parts = [part for cell in json.loads(source)["cells"] for part in _cell(cell, path, images)]
        parts.insert(1, f"[Download this notebook]({path.name}){{download}}")
        made = {f"{path.stem}.md": "\n\n".join(parts), path.name: source, **images}
        for name, content in made.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def _cell(cell, path, images):
    text = "".join(cell["source"])
    yield text if cell["cell_type"] == "markdown" else f"```python\n{text}\n```"
    for output in cell.get("outputs", []):
        data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
        if "image/png" in data:
            name = f"{path.stem}-{len(images) + 1}.png"
            images[name] = base64.b64decode(data["image/png"])
            yield f"![The picture that this cell draws]({name})"
        elif "text/html" in data:
            yield f'<div class="output">\n{data["text/html"]}\n</div>'
        else:
            yield f"```text\n{data.get('text/plain') or ''.join(output['text'])}\n```"
