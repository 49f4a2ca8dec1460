"""Sizes past which a job is refused at once, before it can exhaust the machine."""

from dataclasses import dataclass

from mvmodels.base.errors import LimitError


@dataclass(slots=True)
class Limits:
    """The limits in force. Raise one by assignment: ``mv.limits.design_columns = 20_000``.

    Attributes
    ----------
    formula_length : int
        Characters in a formula.
    formula_depth : int
        Brackets open at once in a formula, and variables in one interaction.
    terms : int
        Interaction terms that ``*``, ``:``, ``/`` and ``^`` may expand to.
    design_columns : int
        Columns of a design matrix.
    covariance_parameters : int
        Variances and covariances of `mmrm`, and of a model of incomplete or clustered responses.
    grid_points : int
        Combinations of levels and ``at=`` values in the reference grid of marginal means.
    pairwise_bytes : int
        Memory for a method that needs the distances between all pairs of rows, or a table
        of all pairs of an ordered item's levels.
    class_bytes : int
        Memory for the tables of a classifier with more than 100 classes.
    """

    formula_length: int = 200_000
    formula_depth: int = 50
    terms: int = 10_000
    design_columns: int = 5_000
    covariance_parameters: int = 500
    grid_points: int = 1_000_000
    pairwise_bytes: int = 4_000_000_000
    class_bytes: int = 3_000_000_000


limits = Limits()


def check_limit(name: str, size: int, problem: str, advice: str = "") -> None:
    """Refuse a `size` above the limit called `name`, and say how to raise it."""
    limit = getattr(limits, name)
    if size > limit:
        sentences = [f"{problem}; the limit is {limit:,}.", advice]
        sentences.append(f"To raise the limit, set mvmodels.limits.{name}.")
        raise LimitError(" ".join(filter(None, sentences)))
