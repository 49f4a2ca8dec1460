"""From an R-flavoured formula and a frame to a labelled `Design`, for every model family."""

from mvmodels.formula.arrays import design_from_arrays
from mvmodels.formula.build import build_design, update_design
from mvmodels.formula.coding import Coding
from mvmodels.formula.design import Design
from mvmodels.formula.frames import as_frame
from mvmodels.formula.terms import INTERCEPT, Formula, RandomBlock, Term, Variable
from mvmodels.formula.values import Labels, Numbers

__all__ = [
    "INTERCEPT",
    "Coding",
    "Design",
    "Formula",
    "Labels",
    "Numbers",
    "RandomBlock",
    "Term",
    "Variable",
    "as_frame",
    "build_design",
    "design_from_arrays",
    "update_design",
]
