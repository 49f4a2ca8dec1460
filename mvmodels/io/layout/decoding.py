"""Find the encoding of a text file.

charset-normalizer is not used. Held to these encodings, it refuses short tables of French or
Swedish words; with a threshold that accepts them, it reads Polish and Japanese as Western text.
"""

import codecs
import re

from mvmodels.base.errors import DataError, OptionError

# Byte-order marks. UTF-32 comes first, because its mark begins with that of UTF-16.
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
_CONTROLS = re.compile(r"[\x00\x02-\x08\x0e-\x19\x1b]")
_LINE_END = re.compile(rb"\r+\n?")
_HEAD = 2000


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The text of a file in UTF-8, with plain line ends."""
    encoding = encoding or _declared(content)
    if encoding is None and _is_binary(content[:_HEAD].decode("latin-1")):
        raise DataError(
            "The file is not text, nor in any format that is known here. Save the data as CSV or "
            ".xlsx."
        )
    if encoding is not None or not content.isascii():
        content = _decode(content, encoding).replace("\ufeff", "").encode(errors="replace")
    if (at := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, at) + 1
        raise DataError(f"Line {line} has a zero byte, so the file is damaged or is not text.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
        content = _LINE_END.sub(b"\n", content) if b"\r" in content else content
    return content.rstrip(b"\x1a")


def _decode(content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise OptionError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeError:
        if encoding is not None:
            raise DataError(
                f"The file is not valid {encoding}. Name another: encoding='cp1252'."
            ) from None
        return _western(content)


def _is_binary(head: str) -> bool:
    return len(_CONTROLS.findall(head)) > len(head) / 30 + 1


def _declared(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # UTF-16 and UTF-32 without a byte-order mark have zero bytes in every ASCII character.
    head = content[:_HEAD]
    if head.count(0) > len(head) / 8:
        for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = head.decode(name, errors="replace")[:-1]
            is_readable = "\ufffd" not in text and not _is_binary(text)
            if is_readable and len(text.encode("ascii", errors="ignore")) > len(text) / 4:
                return name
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
