"""The user's choices of how tables look, and APA's conventions."""

import numbers
import re
from dataclasses import dataclass

from mvmodels.exceptions import OptionError
from mvmodels.report.grid import Symbol

_APA_HEADERS = {
    "p-value": Symbol("p"),
    "adj. p": Symbol("p (adj.)"),
    "Std. Error": Symbol("SE"),
    "Sum Sq": Symbol("SS"),
    "Mean Sq": Symbol("MS"),
    "approx F": Symbol("F"),
    "num df": Symbol("df1"),
    "den df": Symbol("df2"),
    "mean": Symbol("M"),
    "lower": Symbol("LL"),
    "upper": Symbol("UL"),
    "Cohen's d": Symbol("d"),
    "R-squared": Symbol("R²"),
    "Adj. R-squared": Symbol("Adj. R²"),
    "T-squared": Symbol("T²"),
    "Pillai": Symbol("V"),
    "Wilks": "Λ",
    "Chisq": "χ²",
    "Chi-square": "χ²",
    **{name: Symbol(name) for name in ("df", "F", "t", "z", "r", "n", "D")},
}
_AT_MOST_ONE = {"Wilks", "R-squared", "Adj. R-squared", "r", "Uniqueness", "Communality"}
_ALL_AT_MOST_ONE = re.compile(r"correlations$|loadings", re.IGNORECASE)


@dataclass(frozen=True)
class Look:
    """The options of `Renderable.as_text`. An `exact` table has every digit, and no marks."""

    digits: int | None = None
    stars: bool = True
    is_apa: bool = False
    caption: str = ""
    exact: bool = False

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
        return cls(digits, not is_apa if stars is None else bool(stars), is_apa, caption or "")  # type: ignore[arg-type]

    @property
    def levels(self) -> tuple[tuple[float, str], ...]:
        """Each level of significance with its mark."""
        stars = ((0.001, "***"), (0.01, "**"), (0.05, "*"))
        return stars if self.is_apa else (*stars, (0.1, "."))

    @property
    def legend(self) -> str:
        """What the marks mean."""
        if self.is_apa:
            return "* p < .05. ** p < .01. *** p < .001."
        return "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"

    def mark(self, pvalue: float) -> str:
        """The stars of a p-value; nothing for NaN."""
        shown = self.levels if self.stars and not self.exact else ()
        return next((mark for level, mark in shown if pvalue < level), "")

    def header(self, text: str) -> str:
        """How one of our own headings prints."""
        return _APA_HEADERS.get(text, text) if self.is_apa else text

    def drops_zero(self, header: str | None, title: str) -> bool:
        """APA has no zero before the point in a number that cannot exceed one."""
        return self.is_apa and (header in _AT_MOST_ONE or bool(_ALL_AT_MOST_ONE.search(title)))
