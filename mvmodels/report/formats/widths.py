"""The width of printed text, for laying out tables in Word and LaTeX."""

import unicodedata

# In points, for Computer Modern at 10 points. Times New Roman is a little narrower.
_GROUPS = {".,:;'!il|[]": 2.8, " fj-": 3.4, "()rstI": 3.95, "cez": 4.5, "0123456789*/ago": 5.0}
_GROUPS |= {"+=<>~&w": 7.8, "m%#@": 8.4, "MW": 10.3}
_WIDTHS = {char: width for group, width in _GROUPS.items() for char in group}


def text_width(text: str) -> float:
    """An estimate of the width of the text, in points."""
    return sum(_WIDTHS.get(char) or _usual_width(char) for char in text)


def _usual_width(char: str) -> float:
    if unicodedata.east_asian_width(char) in "WF":
        return 10.0
    return 5.6 if char.islower() else 7.6
