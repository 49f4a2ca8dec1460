"""Remove advice about Python calls from a note, for a table that goes into a paper."""

import re

_QUOTED_NAME = re.compile(r"(?<!\w)'.*?'(?!\w)")
_CLAUSE_BREAK = re.compile(r"(?<=\.) |; |: (?=see )")
# A call without arguments, a keyword argument, our functions and attributes, or advice on options.
_PYTHON = re.compile(r"\w\(\)|[a-z]=(?!=)|\bmv\.\w|\battributes\b|^(Raise|Ask for) ")


def without_python_advice(note: str) -> str:
    """The note without those of its sentences and clauses that name a Python call or option.

    The first clause states the finding, and is always kept. Text in single quotes is a user's
    name for a variable or level, and is never taken for a call.
    """
    masked = _QUOTED_NAME.sub(lambda name: "_" * len(name.group()), note)
    breaks = list(_CLAUSE_BREAK.finditer(masked))
    ends = [each.start() for each in breaks] + [len(note)]
    kept = note[: ends[0]]
    for before, end in zip(breaks, ends[1:], strict=True):
        if not _PYTHON.search(masked[before.end() : end]):
            kept += note[before.start() : end]
        elif note[:end].endswith(".") and not kept.endswith("."):
            kept += "."
    return kept
