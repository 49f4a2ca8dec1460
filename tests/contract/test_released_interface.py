"""A program written against a release keeps working.

Each file in `released/` has a line for each public name of that version. In a list of parameters,
* marks one that is given by keyword only, and ? one that has a default.
"""

import inspect
from pathlib import Path

import pytest

import mvmodels as mv
from mvmodels.base.results import Results

RELEASES = sorted((Path(__file__).parent / "released").glob("*.txt"))


def results_classes(base=Results):
    for subclass in base.__subclasses__():
        yield subclass
        yield from results_classes(subclass)


def owners():
    """Result classes are known by name alone, so they may move between modules."""
    found = {cls.__name__: cls for cls in results_classes()}
    found |= {name: getattr(mv, name) for name in mv.__all__}
    return found | {module.__name__: module for module in (mv, mv.plots, mv.datasets)}


def faults_of(line, owners):
    path, _, listed = line.rstrip(")").partition("(")
    owner, _, name = path.rpartition(".")
    if not hasattr(owners.get(owner), name):
        return [f"{path} is gone"]
    if not line.endswith(")"):
        return []
    signature = inspect.signature(getattr(owners[owner], name))
    today = [
        p for p in signature.parameters.values() if "VAR" not in p.kind.name and p.name != "self"
    ]
    by_position = [p.name for p in today if p.kind is p.POSITIONAL_OR_KEYWORD]
    released = [each.strip("?") for each in listed.split() if not each.startswith("*")]
    faults = [] if by_position[: len(released)] == released else [f"{path} has another order"]
    lost = {each.strip("*?") for each in listed.split()} - {p.name for p in today}
    required = {each.strip("*") for each in listed.split() if not each.endswith("?")}
    demanded = {p.name for p in today if p.default is p.empty} - required
    return faults + [f"{path} lost {x}" for x in lost] + [f"{path} needs {x}" for x in demanded]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_is_still_there(release):
    known = owners()
    lines = release.read_text().splitlines()
    assert len(lines) >= 800
    assert [fault for line in lines for fault in faults_of(line, known)] == []


@pytest.mark.parametrize(
    "line",
    [
        "MLMResults.vanished",
        "mvmodels.mlm(data formula)",
        "mvmodels.mlm(formula data *vanished?)",
        "mvmodels.mlm(formula data?)",
    ],
)
def test_a_break_would_be_noticed(line):
    assert faults_of(line, owners())


def public_lines():
    """The lines of a file for the installed version."""
    found = {cls.__name__: cls for cls in results_classes() if not cls.__subclasses__()}
    found |= {name: x for name in mv.__all__ if inspect.isclass(x := getattr(mv, name))}
    found |= {module.__name__: module for module in (mv, mv.plots, mv.datasets)}
    for title, owner in sorted(found.items()):
        own = dir(owner) if not hasattr(owner, "with_traceback") else ()
        for name in (x for x in getattr(owner, "__all__", own) if not x.startswith("_")):
            value = getattr(owner, name)
            if not callable(value) or hasattr(value, "with_traceback"):
                yield f"{title}.{name}"
                continue
            parameters = [
                "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "?" * (p.default is not p.empty)
                for p in inspect.signature(value).parameters.values()
                if "VAR" not in p.kind.name and p.name != "self"
            ]
            yield f"{title}.{name}({' '.join(parameters)})"


if __name__ == "__main__":
    for each in mv.__all__:
        getattr(mv, each)
    print(*public_lines(), sep="\n")
