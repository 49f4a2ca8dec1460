"""Turn a file's bytes into text."""

import codecs
import re

from mvmodels.base.errors import DataError, OptionError

# UTF-32 first, because its mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What other code pages look like when read as Western: runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[A-Za-z][£¥¦§¨ª¬¯³¹¼-¾¿ˆ˜‡‰Ÿƒ][a-z]|[¡-¯¶-¿ƒ†‡ˆ‰˜]{2}|\ufffd"
)
_MIXED_WITH_UTF8 = re.compile("[ÂÃ][\xa0-\xbf]")


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file, with plain line ends."""
    encoding = encoding or _declared(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise OptionError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeError:
        if encoding is not None:
            raise DataError(
                f"The file is not valid {encoding}. Name another: encoding='cp1252'."
            ) from None
        text = _western(content)
    if "\0" in text:
        raise DataError("The file is not text. If it is, name its encoding: encoding='utf-16'.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _declared(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # In UTF-16 without a mark, every other byte of a digit or a separator is zero.
    even, odd = (content[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(content[:2000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(content: bytes) -> str:
    text = content.decode("cp1252", errors="replace")
    if (odd := _NOT_WESTERN.search(text) or _MIXED_WITH_UTF8.search(text)) and "\0" not in text:
        line = text.count("\n", 0, odd.start()) + 1
        raise DataError(
            f"The file is not UTF-8, and line {line} does not look like Western Windows text "
            "either. Name its code page, such as encoding='cp1250' or encoding='cp1251'."
        )
    return text
