"""What a user's `cov_type` and `groups` ask for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.options import choose
from mvmodels.design import Design
from mvmodels.design.encoders import one_column
from mvmodels.formula.columns import read_labels

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")


@dataclass(frozen=True, eq=False)
class CovarianceRequest:
    """A checked choice. `groups` is a column's name, or a value for each row of the whole frame."""

    cov_type: str = "nonrobust"
    groups: Any = None

    @classmethod
    def read(cls, design: Design, cov_type: object, groups: Any) -> "CovarianceRequest":
        """Check the options of a `fit`."""
        chosen = choose("cov_type", cov_type, COV_TYPES, {"CR2": "cluster"})
        if chosen != "nonrobust":
            design.in_memory(f"cov_type={chosen!r}")
        if chosen == "cluster" and groups is None:
            raise OptionError("cov_type='cluster' needs groups=, the column of each row's cluster.")
        if chosen != "cluster" and groups is not None:
            raise OptionError(f"groups= goes with cov_type='cluster'; got cov_type={chosen!r}.")
        if groups is not None and not isinstance(groups, str):
            groups = one_column(design.source.aligned("groups", groups), "groups")
        return cls(chosen, groups)

    @property
    def name(self) -> str:
        """What the clusters are called."""
        return self.groups if isinstance(self.groups, str) else "groups"

    def clusters(self, design: Design) -> IntArray | None:
        """The cluster of each row of `design`, numbered from zero; None without clusters."""
        if self.groups is None:
            return None
        column = design.source[self.groups] if isinstance(self.groups, str) else self.groups
        codes = read_labels(column, self.name).codes
        used = np.ones(len(codes), dtype=bool) if design.kept is None else design.kept
        if (unknown := used & (codes < 0)).any():
            raise DataError(
                f"'{self.name}' is missing in {design.source.row_names(unknown)}, so the cluster "
                "is unknown. Fill it in, or leave such rows out with subset=."
            )
        found, codes = np.unique(codes[used], return_inverse=True)
        if len(found) < 2:
            raise DataError(f"'{self.name}' has one value, and clustering needs two or more.")
        return codes
