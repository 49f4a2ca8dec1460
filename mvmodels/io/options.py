"""The options of `read_table`, checked."""

import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, OptionError, listing, suggestion
from mvmodels.base.options import check_count


@dataclass(frozen=True)
class Options:
    """The user's options, after validation.

    `header` is a line number, False if the file has no names, or None to detect them. `decimal` is
    also set when `thousands` implies it. `na_values` maps each column to its missing-value codes;
    the key None holds those that apply to all columns.
    """

    sep: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    skip_first: int
    skip_lines: frozenset[int]
    nrows: int | None
    sheet: str | int | None
    na_values: Mapping[str | None, frozenset[str]]
    as_text: frozenset[str]
    labels: bool
    progress: bool

    def missing_in(self, name: object) -> frozenset[str]:
        """The user's spellings of a missing value in one column."""
        return self.na_values.get(str(name), self.na_values.get(None, frozenset()))

    def check_names(self, names: Iterable[object]) -> None:
        """Refuse an option that names a column which the file lacks."""
        known = [str(name) for name in names]
        for option, named in (("as_text", self.as_text), ("na_values", self.na_values)):
            for name in named:
                if name is not None and name not in known:
                    hint = suggestion(name, known)
                    raise OptionError(f"{option} names '{name}', which is no column. {hint}")


def spellings(values: Any) -> frozenset[str]:
    """One value or several, as text."""
    several = values if pd.api.types.is_list_like(values) else [values]
    return frozenset(str(each).strip() for each in several if each is not None)


def check_na_values(na_values: Any) -> dict[str | None, frozenset[str]]:
    """The missing-value codes as text, by column."""
    if isinstance(na_values, Mapping):
        return {str(name): spellings(values) for name, values in na_values.items()}
    return {None: spellings(na_values)}


def check_header(header: object) -> int | None:
    """A line number, False for no header, or None to detect it. True also means detect."""
    if header is None or isinstance(header, bool | np.bool_):
        return None if header is None or header else False
    if not isinstance(header, numbers.Integral) or int(header) < 1:
        raise OptionError(
            f"header={header!r} must be the number of a line that has names, counting from 1. "
            "Pass header=False if there are none."
        )
    return int(header)


def check_skip(skip: Any) -> tuple[int, frozenset[int]]:
    """How many lines to leave out at the top, and which others."""
    if pd.api.types.is_list_like(skip):
        return 0, frozenset(check_count("Each line in skip", line) for line in skip)
    return check_count("skip", 0 if skip is None else skip, low=0), frozenset()


def choose_table(
    container: str, names: Collection[str], tables: Collection[str], sheet: str | int | None
) -> str:
    """The one of `names` that `sheet` picks, or else the only one of `tables`.

    `container` is the word for the file in error messages, such as "workbook".
    """
    if sheet is None:
        if not tables:
            raise DataError(f"The {container} holds no table.")
        first, *others = tables
        if others:
            raise DataError(
                f"The {container} has tables in {listing(tables)}. Choose one: sheet={first!r}."
            )
        return first
    if isinstance(sheet, numbers.Integral) and 0 <= sheet < len(names):
        return list(names)[int(sheet)]
    if not isinstance(sheet, str) or sheet not in names:
        raise OptionError(f"The {container} has no sheet {sheet!r}. {suggestion(sheet, names)}")
    return sheet
