"""Load the bundled tables. Each is a CSV file beside a TOML file that describes it."""

import tomllib
from importlib import resources
from typing import Any

import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.options import choose
from mvmodels.report.summary import Summary, Table, facts

_FOLDER = resources.files("mvmodels.datasets") / "data"


def names() -> list[str]:
    """The names that `load` accepts."""
    files = (file.name for file in _FOLDER.iterdir())
    return sorted(file.removesuffix(".toml") for file in files if file.endswith(".toml"))


def _entry(name: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


@public
def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of those that `describe` lists.

    Returns
    -------
    DataFrame
        A fresh copy. Factors are Categoricals with their levels in the natural order.

    Examples
    --------
    >>> import mvmodels as mv
    >>> list(mv.datasets.load("plastic")["rate"].cat.categories)
    ['Low', 'High']
    """
    name = choose("The data set's name", name, names())
    entry = _entry(name)
    with (_FOLDER / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(
            file, index_col=entry.get("index"), keep_default_na=False, na_values=[""]
        )
    for column, levels in entry.get("levels", {}).items():
        frame[column] = pd.Categorical(frame[column], categories=levels)
    return frame


@public
def describe(name: str | None = None) -> Summary:
    """Describe one bundled data set, or list them all.

    Parameters
    ----------
    name : str, optional
        The data set. Without it, all are listed.

    Returns
    -------
    Summary
        The source and the meaning of each column; without a name, a line for each data set.
    """
    if name is None:
        rows = {each: (*load(each).shape, _entry(each)["title"]) for each in names()}
        listed = pd.DataFrame.from_dict(rows, orient="index", columns=["rows", "columns", "title"])
        return Summary("Bundled data sets", [Table(listed)])
    name = choose("The data set's name", name, names())
    entry = _entry(name)
    about = {"About": entry["about"], "Source": entry["source"], "Rows": len(load(name))}
    return Summary(f"{name}: {entry['title']}", [facts(about), facts(entry["columns"], "Columns")])
