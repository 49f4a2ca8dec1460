"""The two or three header rows of an export from Qualtrics, SurveyMonkey or a similar tool."""

import re

import numpy as np

from mvmodels.base.errors import warn
from mvmodels.io.layout.header import Heading, TopRows

_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']""")
_QUALTRICS_PAIRS = {
    ("StartDate", "Start Date"),
    ("ResponseId", "Response ID"),
    ("V1", "ResponseID"),
}
_MONKEY_NAMES = {"respondentid", "collectorid"}
_MONKEY_ANSWERS = {"Response", "Open-Ended Response"}


def find_survey(top: TopRows, row: int, only_if_sure: bool) -> Heading | None:
    """The heading of a survey, if one starts at `row`."""
    names, *rows = ([str(cell) for cell in cells] for cells in top.cells[row : row + 3])
    for at, cells in enumerate(rows):
        if 2 * sum(bool(_IMPORT_ID.match(cell)) for cell in cells) > top.filled[row].sum():
            return top.heading(row, names, rows[0] if at else (), at + 2)
    if len(rows) < 2 or top.lines[row + 1] - top.lines[row] > 1 or not top.is_word[row].any():
        return None
    second = rows[0]
    if _is_survey_monkey(top, row, names, second):
        return top.heading(row, *_survey_monkey(names, second), 2)
    if _QUALTRICS_PAIRS & set(zip(names, second, strict=True)):
        return top.heading(row, names, second, 2)
    if only_if_sure or not _has_questions(top, row, names, second):
        return None
    line = top.lines[row]
    if not top.numeric.any() or not any("?" in cell for cell in second):
        warn(
            f"Line {line + 1} was taken to describe the columns, and is kept in "
            f"attrs['variable_labels']. Pass header={line} if it is data."
        )
    return top.heading(row, names, second, 2)


def _is_survey_monkey(top: TopRows, row: int, names: list[str], second: list[str]) -> bool:
    keys = [re.sub("[ _]", "", name).lower() for name in names]
    below_ids = [cell for key, cell in zip(keys, second, strict=True) if key in _MONKEY_NAMES]
    if not top.is_word[row + 1].any() or any(below_ids):
        return False
    below = top.cells[row + 2 :].ravel()
    has_answers = bool(_MONKEY_ANSWERS & set(second)) and _MONKEY_ANSWERS.isdisjoint(below)
    return has_answers and not second[0] if not below_ids else has_answers or not all(names)


def _survey_monkey(first: list[str], second: list[str]) -> tuple[list[str], list[str]]:
    """The names and questions. A question with several items is written above the first only."""
    names, questions, question = [], [], ""
    for name, item in zip(first, second, strict=True):
        question = name or question
        whole = question if item in ("", *_MONKEY_ANSWERS) else f"{question} - {item}"
        names.append(name or (whole if item else ""))
        questions.append(whole if item else "")
    return names, questions


def _has_questions(top: TopRows, row: int, names: list[str], second: list[str]) -> bool:
    """Whether short names stand above a full row of phrases that is unlike the rows below."""
    named = top.filled[row]
    if named.sum() < max(top.width, 2) or not top.is_word[row + 1, named].all():
        return False
    if any(" " in name for name in names) or any(top.recurs(row + 1, by_shape=True)):
        return False
    phrases = np.array([" " in cell or "?" in cell for cell in second])
    if top.numeric.any():
        return 2 * phrases[named].sum() >= named.sum() and phrases[top.numeric].any()
    below = [str(cell) for cell in top.cells[row + 2 :].ravel()]
    return 2 * sum("?" in cell for cell in second) >= named.sum() > 2 * sum("?" in c for c in below)
