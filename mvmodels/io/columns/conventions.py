"""Decide each column's decimal mark from the evidence of all the columns in the file."""

from collections.abc import Collection
from typing import Any

from mvmodels.io.columns.column import Column
from mvmodels.io.columns.numbers import COMMA, CONVENTIONS, POINT, Convention, Marks

_KEPT_AS_TEXT = (
    "The commas in {columns} may separate several answers, so the cells stay text. If they are "
    "numbers, name the decimal mark: decimal=',' or decimal='.'."
)


class Evidence:
    """The decimal marks that a file's columns use. Multiple answers such as 1,2 are ignored."""

    def __init__(self, columns: Collection[Column], sep: str | None, decimal: str | None) -> None:
        self._decimal, self._sep = decimal, sep
        shown = {column.marks for column in columns if not column.has_choices}
        self._has_point, self._has_comma = Marks.POINT in shown, Marks.COMMA in shown
        # Spreadsheets put a semicolon between cells where the comma is the decimal mark.
        self._is_european = sep == ";" or any(
            column.marks is Marks.COMMA and column.has_both_marks for column in columns
        )
        # Whether the point in 1.234 is a decimal mark, even if other columns have commas.
        self._keeps_points = not self._is_european and (
            sep == "," or self._has_point or not self._has_comma
        )
        self._has_either_point = Marks.EITHER_POINT in shown
        has_plain_points = self._has_either_point and not self._is_european
        self._pairs_are_text = not self._has_comma and (self._has_point or has_plain_points)
        self._has_pairs = Marks.PAIRS in shown and not self._pairs_are_text and sep != ","

    def values(self, column: Column) -> Any:
        """The typed values of one of the columns."""
        if column.marks is None:
            return column.other()
        convention = CONVENTIONS[self._decimal] if self._decimal else self._convention(column)
        return column.text() if convention is None else column.numbers(convention)

    def _convention(self, column: Column) -> Convention | None:
        if column.marks is Marks.PAIRS:
            return self._of_pairs(column)
        if column.has_choices:
            column.guesses.append(_KEPT_AS_TEXT)
            return None
        if column.marks is Marks.EITHER_POINT:
            return self._of_points(column)
        if column.marks is Marks.EITHER_COMMA:
            if self._has_point == (self._has_comma or self._has_pairs):
                raise column.ambiguous()
            return POINT if self._has_point else COMMA
        if column.marks is not Marks.COMMA:
            return POINT
        if self._has_point or (self._has_either_point and self._keeps_points):
            column.guesses.append(
                "The comma in {columns} was read as a decimal mark, though other columns have a "
                "decimal point. Pass as_text={names} if these are not numbers."
            )
        return COMMA

    def _of_points(self, column: Column) -> Convention:
        has_comma = self._has_comma or self._has_pairs
        if self._keeps_points or (self._has_point and not has_comma):
            return POINT
        if self._has_point or not has_comma:
            raise column.ambiguous()
        if not (self._has_comma and self._is_european):
            column.guesses.append(
                "The point in {columns} was taken to mark thousands, because other columns have a "
                "decimal comma. Pass decimal=',' to confirm it, or decimal='.'."
            )
        return COMMA

    def _of_pairs(self, column: Column) -> Convention | None:
        if self._pairs_are_text:
            return None
        if not self._has_comma and (column.has_choices or self._sep == ","):
            column.guesses.append(_KEPT_AS_TEXT)
            return None
        if column.has_choices or self._has_point:
            column.guesses.append(
                "The comma in {columns} was read as a decimal mark, but it may separate several "
                "answers. Pass decimal=',' to confirm it, or as_text={names}."
            )
        return COMMA
