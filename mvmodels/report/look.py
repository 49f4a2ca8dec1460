"""The user's options for printing tables, and the rules for significance stars."""

import numbers
from dataclasses import dataclass

from mvmodels.exceptions import OptionError

APA_LEGEND = "* p < .05. ** p < .01. *** p < .001."
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"))


@dataclass(frozen=True)
class Look:
    """The options of `Renderable.as_text`.

    An `exact` table has every digit and no stars. A table `for_paper` has no advice about Python.
    """

    digits: int | None = None
    stars: bool = True
    is_apa: bool = False
    caption: str = ""
    exact: bool = False
    for_paper: bool = False
    declines_stars: bool = False

    @classmethod
    def of(cls, digits: object, stars: object, style: object, caption: object) -> "Look":
        """Check a user's options."""
        is_count = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
        if digits is not None and not (is_count and digits in range(16)):
            raise OptionError(f"digits must be a whole number from 0 to 15; got {digits!r}.")
        if stars not in (None, True, False):
            raise OptionError(f"stars must be True or False; got {stars!r}.")
        if style is not None and str(style).lower() not in ("default", "apa"):
            raise OptionError(f"style must be 'default' or 'apa'; got {style!r}.")
        if not isinstance(caption, str | None):
            raise OptionError(f"caption must be text; got {caption!r}.")
        is_apa = str(style).lower() == "apa"
        shows_stars = not is_apa if stars is None else bool(stars)
        flags = {"for_paper": is_apa, "declines_stars": stars is not None and not stars}
        return cls(digits, shows_stars, is_apa, caption or "", **flags)  # type: ignore[arg-type]

    @property
    def legend(self) -> str:
        """The line that explains the stars."""
        if self.is_apa:
            return APA_LEGEND
        return "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"

    def mark(self, pvalue: float) -> str:
        """The stars of a p-value; nothing for NaN."""
        if not self.stars or self.exact:
            return ""
        if self.is_apa:
            return apa_stars(pvalue)
        # As in R, a p-value that equals a cut point gets that cut point's mark.
        return next((mark for level, mark in (*_STARS, (0.1, ".")) if pvalue <= level), "")


def apa_stars(pvalue: float) -> str:
    """The stars of a p-value under `APA_LEGEND`, whose inequalities are strict."""
    return next((mark for level, mark in _STARS if pvalue < level), "")
