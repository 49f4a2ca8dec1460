"""From a formula and a frame to a labelled `Design`, for every model family."""

from mvmodels.design.arrays import design_from_arrays
from mvmodels.design.build import build_design, for_new_data, update_design
from mvmodels.design.design import Design
from mvmodels.design.matrix.coding import Coding

__all__ = [
    "Coding",
    "Design",
    "build_design",
    "design_from_arrays",
    "for_new_data",
    "update_design",
]
