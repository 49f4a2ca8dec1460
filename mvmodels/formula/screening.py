"""Catch text columns that would give a model other than the one the user has in mind."""

import re
import unicodedata
from collections import defaultdict

from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.values import Labels
from mvmodels.formula.terms import Variable

_NUMBER_LIKE = re.compile(r"\s*[-+−$€£]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_PLAIN_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_PLACEHOLDER = re.compile(r"\s*(n/?a|n\.a\.|nan|null|missing|#.*|[-.?*]*)\s*", re.IGNORECASE)
# Text such as "4", "6", "8" is taken for codes if it has few values, each used often.
_MOST_CODES = 12
_ROWS_PER_CODE = 3
CODE_SUFFIX = r"[_. ]?(?:id|no|nr|num|nbr|number|code)?$"
SUBJECT_NAME = re.compile(
    r"(?i)^(?:(?:[ps]|pat|pt|sub|record|child|user)?[_. ]?id$|(?:u?subj|subject|patient|participant"
    rf"|person|respondent|student|pupil|animal|mouse|rat){CODE_SUFFIX})"
)
IDENTIFIER_NAME = re.compile(
    r"(?i:^(?:[ps]?id|row(?:names?)?|unnamed: 0|subject|patient|participant)$|[_. ]id$)"
    r"|[a-z]I[Dd]$"
)
# More levels than this are identifiers, and reading them all would delay the refusal that follows.
_MOST_LEVELS_READ = 50_000


def refuse_numbers_as_text(labels: Labels, variable: Variable) -> None:
    """Refuse measurements that were read as text, which would become a level each."""
    if labels.declared or labels.is_boolean:
        return
    sample = labels.levels[:: len(labels.levels) // _MOST_LEVELS_READ + 1]
    if not any(_NUMBER_LIKE.fullmatch(str(level)) for level in sample):
        return
    texts = [str(level) for level in labels.levels]
    numeric = [text for text in texts if _NUMBER_LIKE.fullmatch(text)]
    if len(numeric) < 2 or 2 * len(numeric) <= len(texts):
        return
    odd = [text for text in texts if not _PLAIN_NUMBER.fullmatch(text)]
    is_messy = any(_NUMBER_LIKE.fullmatch(text) or _PLACEHOLDER.fullmatch(text) for text in odd)
    is_varied = len(numeric) > min(_MOST_CODES, len(labels.codes) / _ROWS_PER_CODE)
    if is_messy or is_varied:
        name = variable.label
        remedy = "pd.to_numeric(..., errors='coerce')" if odd else "pd.to_numeric"
        if any("," in text for text in odd):
            remedy = "decimal=',' or thousands=',' when reading the file"
        elif not all(map(_PLACEHOLDER.fullmatch, odd)):
            remedy = "pd.to_numeric, after .str.replace has made such values plain numbers"
        raise DataError(
            f"'{name}' holds numbers stored as text, such as {listing((odd or texts)[:4])}. "
            f"Convert it with {remedy}. If these really are categories, write "
            f"factor({variable.code})."
        )


def check_levels(labels: Labels, variable: Variable, is_swept: bool) -> None:
    """Screen the levels in use. `is_swept` says that only a `.` brought the variable in."""
    if is_swept:
        refuse_identifier(labels, variable)
    if any(issubclass(kind, str) for kind in set(map(type, labels.levels[:_MOST_LEVELS_READ]))):
        _warn_of_similar_levels(labels, variable)


def refuse_identifier(labels: Labels, variable: Variable) -> None:
    """Refuse a column, brought in by `.`, that names its rows and does not group them."""
    n_levels, n_rows = len(labels.levels), len(labels.codes)
    if n_levels > max(n_rows / 2, 10) or n_levels == n_rows > 2:
        raise DataError(
            f"'.' brought in '{variable.label}', which has {n_levels:,} different values in "
            f"{n_rows:,} rows and looks like an identifier. Leave it out with "
            f"'. - {variable.code}', or name it in the formula if you mean it."
        )


def _warn_of_similar_levels(labels: Labels, variable: Variable) -> None:
    """Warn of levels that differ only by case, spaces, a final dot or the Unicode form."""
    spellings = defaultdict(list)
    for level in labels.levels[:_MOST_LEVELS_READ]:
        if isinstance(level, str):
            letters = "".join(unicodedata.normalize("NFKC", level).casefold().split())
            spellings[letters.removesuffix(".")].append(level)
    similar = [listing(group) for group in spellings.values() if len(group) > 1]
    if similar:
        warn(
            f"Levels of '{variable.label}' differ only by case, spaces or the like, "
            "and count as different: "
            f"{'; '.join(similar[:4])}."
        )
