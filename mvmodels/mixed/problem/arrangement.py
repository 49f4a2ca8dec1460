"""How the rows and responses of a design are arranged as subjects by occasions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.names import index_of_names
from mvmodels.design.design import Design
from mvmodels.mixed.kernels.structures import FORMS, NamedStructure


@dataclass(frozen=True, eq=False)
class SubjectGrid:
    """A table of subjects by occasions, whose cells point into a design.

    Attributes
    ----------
    rows : array
        The design's row in each cell, or -1.
    response : array
        The response that each occasion holds.
    group : array
        Which covariance matrix each subject has.
    times : array, optional
        The time in each cell, if subjects do not share their occasions.
    """

    rows: IntArray
    response: IntArray
    group: IntArray
    times: FloatArray | None = None

    def take(self, subjects: IntArray | slice) -> "SubjectGrid":
        """The arrangement restricted to the given subjects."""
        times = None if self.times is None else self.times[subjects]
        return replace(self, rows=self.rows[subjects], group=self.group[subjects], times=times)

    def gather(self, values: FloatArray, fill: float = np.nan) -> FloatArray:
        """Values that are rows by responses, as subjects by occasions."""
        return np.where(self.rows < 0, fill, values[self.rows, self.response])

    def scatter(self, values: FloatArray, out: FloatArray) -> None:
        """The reverse of `gather`."""
        subjects, occasions = np.nonzero(self.rows >= 0)
        out[self.rows[subjects, occasions], self.response[occasions]] = values[subjects, occasions]

    def expand(self, columns: FloatArray) -> FloatArray:
        """Each cell's row of `columns`, in its own response's block, with zeros in the others."""
        own = columns[self.rows] * (self.rows >= 0)[..., None]
        places = np.eye(self.response.max() + 1)[self.response]
        return (places[:, :, None] * own[:, :, None, :]).reshape(*self.rows.shape, -1)


class Arrangement(ABC):
    """What the subjects and the occasions of a model are.

    Attributes
    ----------
    form : NamedStructure
    occasions : Index
    groups : Index, optional
        The groups that have their own covariance.
    subject, occasion : str
        What messages call them.
    name : str
        The variable that identifies a subject.
    is_independent : bool
        Whether there is one response, and its errors are independent with one variance.
    notes, remarks : sequences of str
        What the summary says about the arrangement, and what every table must say.
    """

    form: NamedStructure
    occasions: pd.Index
    groups: pd.Index | None = None
    subject: str
    occasion: str
    name = "row"
    is_independent = False
    notes: Sequence[str] = ()
    remarks: Sequence[str] = ()

    @abstractmethod
    def grid(self, design: Design, linked: bool = True) -> SubjectGrid:
        """The cells of the fit's rows or of new ones. Unless `linked`, each row stands alone."""

    @abstractmethod
    def lags(self, grid: SubjectGrid) -> FloatArray:
        """How far apart the occasions are: one matrix, or one for each subject."""

    def level_notes(self) -> list[str]:
        """Notes that tests are known to miss their level with this arrangement."""
        return []

    def includes(self, other: "Arrangement") -> bool:
        """Whether every covariance that `other` allows, on the same rows, is allowed here."""
        return isinstance(other, ResponsesOfRows)

    def implied_effects(
        self, design: Design, beside: "Arrangement"
    ) -> list[tuple[IntArray, FloatArray]]:
        """The groups and covariates of random effects that this structure can stand in for.

        They are added to errors that are arranged as `beside`.
        """
        return []

    def every_occasion(self, occasions: pd.Index) -> SubjectGrid:
        """A subject of each group who has these `occasions`, for the fitted covariance."""
        count = 1 if self.groups is None else len(self.groups)
        rows = np.zeros((count, len(occasions)), dtype=int)
        return SubjectGrid(rows, rows[0], np.arange(count))


class ResponsesOfRows(Arrangement):
    """Each row is a subject, and its responses are the occasions."""

    form, subject, occasion = FORMS["us"], "row", "response"

    def __init__(self, design: Design) -> None:
        self.occasions = index_of_names(design.response_names)
        self.is_independent = len(self.occasions) == 1

    def grid(self, design: Design, linked: bool = True) -> SubjectGrid:
        """A row of cells for each row of the design."""
        rows, count = np.arange(design.nobs), len(self.occasions)
        cells = np.broadcast_to(rows[:, None], (len(rows), count))
        return SubjectGrid(cells, np.arange(count), np.zeros_like(rows))

    def lags(self, grid: SubjectGrid) -> FloatArray:
        """One matrix, in which all pairs of responses are equally far apart."""
        return 1 - np.eye(len(self.occasions))[None]
