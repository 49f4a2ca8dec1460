"""The formula language: text to terms, and one variable's expression to its values."""

from mvmodels.formula.frames import as_frame
from mvmodels.formula.terms import INTERCEPT, Formula, RandomBlock, Term, Variable

__all__ = ["INTERCEPT", "Formula", "RandomBlock", "Term", "Variable", "as_frame"]
