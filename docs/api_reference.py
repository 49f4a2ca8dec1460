"""A MkDocs hook that writes the API reference from the docstrings of the public names."""

import inspect
import re
import textwrap

import mvmodels as mv
from mvmodels.base.results import Model, Results
from mvmodels.report import Renderable, Summary, Table

SECTION = re.compile(r"^([A-Z][\w ]+)\n-{4,}\n", re.MULTILINE)
LISTS = {"Parameters", "Attributes", "Returns", "See Also"}


def on_page_markdown(markdown, **context):
    """Replace the marker in api.md."""
    marker = "<!-- reference -->"
    return markdown.replace(marker, "\n\n".join(_reference())) if marker in markdown else markdown


def _reference():
    public = {name: getattr(mv, name) for name in sorted(mv.__all__, key=str.lower)}
    yield "## Models and tests"
    for name, value in public.items():
        if inspect.isroutine(value):
            yield from _entry(f"mv.{name}", value)
            if model := getattr(value, "__self__", None):
                yield from _member("fit", model.fit)
    for module in (mv.plots, mv.datasets):
        prefix = module.__name__.replace("mvmodels", "mv")
        yield f"## {prefix}"
        for name in module.__all__:
            yield from _entry(f"{prefix}.{name}", getattr(module, name))
    yield "## Models from arrays"
    for name, value in public.items():
        if inspect.isclass(value) and issubclass(value, Model):
            yield from _entry(f"mv.{name}", value)
    yield "## Results"
    for result in [Summary, Table, *sorted(_results(Results), key=lambda each: each.__name__)]:
        yield f"### {result.__name__}\n\n{_as_markdown(inspect.getdoc(result))}"
        for name, member in inspect.getmembers(result):
            is_shared = hasattr(Renderable, name) and result is not Summary
            is_code = inspect.isfunction(member) or hasattr(member, "__get__")
            if is_code and not name.startswith("_") and not is_shared:
                yield from _member(name, member)
    yield "## Errors and limits"
    for name, value in public.items():
        if (inspect.isclass(value) and issubclass(value, Exception)) or value is mv.limits:
            yield f"### mv.{name}\n\n{_as_markdown(inspect.getdoc(value))}"


def _results(base):
    """The classes that users meet: those with no subclass, and those that others extend in use."""
    also = ("MLMResults", "TableResult", "HypothesisTest")
    found = set()
    for subclass in base.__subclasses__():
        below = _results(subclass)
        found |= below | ({subclass} if not below or subclass.__name__ in also else set())
    return found


def _signature(function):
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in signature.parameters.items()
        if name not in ("self", "unknown")
    ]
    return inspect.Signature(parameters)


def _entry(name, value):
    yield f"### {name}\n\n`{name}{_signature(value)}`"
    yield _as_markdown(inspect.getdoc(value))


def _member(name, member):
    is_method = inspect.isfunction(member)
    yield f"#### `.{name}{_signature(member) if is_method else ''}`"
    yield _as_markdown(inspect.cleandoc(member.__doc__ or inspect.getdoc(member) or ""))


def _as_markdown(docstring):
    opening, *sections = SECTION.split(docstring + "\n")
    parts = [opening]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = textwrap.indent(body, "    ")
        elif title in LISTS:
            items = re.findall(r"^(\S.*)\n((?: +.*\n)*)", body, re.MULTILINE)
            body = "\n".join(f"- `{head}` {' '.join(text.split())}" for head, text in items)
        parts.append(f"**{title}**\n\n{body}")
    return "\n\n".join(parts)
