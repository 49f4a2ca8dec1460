"""The results of a single tree."""

import numbers
from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_count
from mvmodels.base.results import Results, TableResult, output
from mvmodels.classify.classes import class_index
from mvmodels.classify.classifier import ClassifierResults, Rule
from mvmodels.design.design import Design
from mvmodels.drawing.structure.tree_diagrams import Box, plot_complexity, plot_tree
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.trees.features import Sample, feature_matrix, features_of
from mvmodels.trees.pruning import Path, Plan, pruning_path
from mvmodels.trees.regression import RegressorResults
from mvmodels.trees.rules import Branch, branches

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PRINTED_STEPS = 15
_MOST_DRAWN_LEAVES = 32
_RULES = {"1se": "the one-standard-error rule", "min": "the least cross-validated error"}


def check_penalty(option: str, value: object) -> float:
    """A penalty of zero or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise OptionError(f"{option} must be a number of at least 0; got {value!r}.")
    return float(value)


class _TreeResults(Results):
    _title: str

    _glance: ClassVar[tuple[str, ...]] = ("nobs", "alpha")

    def __init__(self, design: Design, plan: Plan, path: Path) -> None:
        self._design = design
        self._plan = plan
        self._path = path
        self._step = plan.step(path)
        self._nodes = path.subtree(self._step)

    @abstractmethod
    def _outcomes(self, nodes: list[int]) -> pd.DataFrame:
        """What these nodes predict."""

    @abstractmethod
    def _caption(self, node: int) -> tuple[str, int | None]:
        """The prediction in a node's box, and the class that colours it."""

    @abstractmethod
    def _errors(self) -> dict[str, object]:
        """Lines for the summary."""

    @property
    def n_leaves(self) -> int:
        """Leaves of the pruned tree."""
        return int(self._path.n_splits[self._step]) + 1

    @property
    def cp(self) -> float:
        """The least penalty that gives this tree, as a share of the root's error."""
        return float(self._path.cp[self._step])

    @property
    def alpha(self) -> float:
        """The penalty `cp` for each leaf, in misclassified rows or in the sum of squares."""
        return self.cp * float(self._nodes.risk[0])

    def _predictions(self, design: Design) -> FloatArray:
        return self._nodes.predict(feature_matrix(design))

    def _branches(self) -> list[Branch]:
        return branches(self._nodes, features_of(self._design), feature_matrix(self._design))

    def prune(
        self, *, cp: float | None = None, alpha: float | None = None, n_leaves: int | None = None
    ) -> Self:
        """Another subtree of the tree as it was grown, which may be larger than this one.

        Parameters
        ----------
        cp : float, optional
            The penalty for each leaf, as a share of the root's error.
        alpha : float, optional
            The same penalty in the error's own units: the subtree minimises R + α × leaves, where
            R counts the misclassified rows, or sums the squared errors.
        n_leaves : int, optional
            Take the largest subtree in the complexity table with at most so many leaves.

        Returns
        -------
        The same kind of result; with no option, pruned by the one-standard-error rule.
        """
        options = {"cp": cp, "alpha": alpha, "n_leaves": n_leaves}
        if len(given := [name for name, value in options.items() if value is not None]) > 1:
            raise OptionError(f"Give {given[0]} or {given[1]}, not both.")
        if alpha is not None:
            cp = self._path.cp_of(check_penalty("alpha", alpha))
        if n_leaves is not None:
            step = np.count_nonzero(self._path.n_splits < check_count("n_leaves", n_leaves)) - 1
            # Use the geometric mean of the subtree's range of penalties, as cross-validation does.
            cp = float(np.sqrt(self._path.cp[step] * self._path.cp[step - 1])) if step else 1.0
        rule, cp = ("1se", 0.0) if cp is None else (None, check_penalty("cp", cp))
        plan = replace(self._plan, rule=rule, cp=cp)
        return self._of_same_model(type(self)(self._design, plan, self._path))

    def complexity(self) -> TableResult:
        """The nested subtrees and their errors, as rpart's ``printcp``.

        Returns
        -------
        TableResult
            Its ``table`` has ``cp``, ``n_splits``, ``n_leaves``, and as shares of the root's
            error, ``rel_error`` on the training rows, ``cv_error`` and ``cv_std_err``.
            ``alpha`` is ``cp`` times the root's error.
        """
        path = self._path
        frame = pd.DataFrame(
            {
                "cp": path.cp,
                "n_splits": path.n_splits,
                "n_leaves": path.n_splits + 1,
                "rel_error": path.error,
                "cv_error": path.cv_error,
                "cv_std_err": path.cv_std_err,
                "alpha": path.cp * path.nodes.risk[0],
            }
        )
        start = max(self._step + 4 - _MOST_PRINTED_STEPS, 0)
        shown = frame.iloc[start : start + _MOST_PRINTED_STEPS].drop(columns="n_splits")
        shown.insert(1, "alpha", shown.pop("alpha"))
        headers = {"n_leaves": "leaves", "rel_error": "training error", "cv_error": "CV error"}
        table = Table(
            shown.assign(chosen=np.where(shown.index == self._step, "<-", "")),
            "Complexity",
            [f"Errors relative to the root's; {self._plan.n_folds}-fold cross-validation"],
            [f"{len(shown)} of {len(frame)} subtrees are shown."]
            if len(shown) < len(frame)
            else [],
            headers=headers | {"cv_std_err": "Std. Error", "chosen": ""},
            formats=dict.fromkeys(["rel_error", "cv_error", "cv_std_err"], 4) | {"cp": 5},
            show_index=False,
        )
        return TableResult(table, full=frame)

    def rules(self) -> TableResult:
        """The conditions that lead to each leaf, and what it predicts.

        Returns
        -------
        TableResult
            Its ``table`` has a row for each leaf: ``rule``, ``n`` and the prediction. Leaves are
            numbered as in rpart, where the children of node k are 2k and 2k + 1.
        """
        leaves = [branch for branch in self._branches() if branch.is_leaf]
        nodes = [leaf.node for leaf in leaves]
        known = pd.DataFrame(
            {"rule": [leaf.rule for leaf in leaves], "n": self._nodes.count[nodes]}
        )
        frame = pd.concat([known, self._outcomes(nodes)], axis=1)
        frame.index = pd.Index([leaf.number for leaf in leaves], name="leaf")
        # The rules are printed as paragraphs, so that a long list of levels can wrap.
        sentences = [f"Leaf {leaf.number}: {leaf.rule}" for leaf in leaves]
        table = Table(frame.iloc[:, 1:], "Leaves", notes=sentences, headers=None)
        return TableResult(table, full=frame)

    def plot(self, *, max_depth: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the tree.

        Parameters
        ----------
        max_depth : int, optional
            Draw only so many splits deep. By default, as deep as 32 leaves allow.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        found = self._branches()
        if max_depth is None:
            split_depths = sorted(branch.depth for branch in found if not branch.is_leaf)
            max_depth = [*split_depths[_MOST_DRAWN_LEAVES - 1 :], len(found)][0]
        depth = check_count("max_depth", max_depth)
        boxes = []
        for branch in (branch for branch in found if branch.depth <= depth):
            text, group = self._caption(branch.node)
            text += f"\nn = {self._nodes.count[branch.node]:,}"
            if branch.depth == depth and not branch.is_leaf:
                text += "\n..."
            boxes.append(Box(branch.number, branch.condition, text, group))
        return plot_tree(boxes, f"{self._title} for {', '.join(self._design.response_names)}", ax)

    def plot_complexity(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the cross-validated error against the size of the tree.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        return plot_complexity(self.complexity().table, self._step, ax)

    def summary(self) -> Summary:
        """The errors, the complexity table and the rules."""
        plan = self._plan
        figures = {
            "Formula": self._design.formula.text,
            "Rows": self._design.describe_rows(),
            "Splits by": plan.growth.criterion.replace("_", " "),
            "Pruned by": _RULES[plan.rule] if plan.rule else f"cp = {plan.cp:.4g}",
            "Leaves": self.n_leaves,
        }
        tables = [
            facts(figures | self._errors()),
            *self.complexity().summary().tables,
            *self.rules().summary().tables,
        ]
        notes = []
        if self._design.nobs < plan.growth.min_split:
            notes.append(f"No split is tried on fewer than min_split={plan.growth.min_split} rows.")
        return Summary(self._title, tables, notes)

    def _mean_losses(self) -> tuple[float, float]:
        """Per row: on the training rows, and cross-validated."""
        unit = self._nodes.risk[0] / self._design.nobs
        return unit * self._path.error[self._step], unit * self._path.cv_error[self._step]


class ClassificationTreeResults(_TreeResults, ClassifierResults):
    """A pruned classification tree. Probabilities are the class shares in a row's leaf."""

    _title = "Classification tree"

    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        plan, sample = self._plan, Sample.of(design)
        path = plan.path(sample, rng, False) if plan.rule else pruning_path(sample, plan.growth)
        nodes = path.subtree(plan.step(path))
        return lambda rows: nodes.predict(feature_matrix(rows))

    def _outcomes(self, nodes: list[int]) -> pd.DataFrame:
        shares, classes = self._nodes.value[nodes], class_index(self._design)
        frame = pd.DataFrame(shares, columns=[f"P({label})" for label in classes])
        frame.insert(0, "predicted", classes.take(shares.argmax(axis=1)))
        return frame

    def _caption(self, node: int) -> tuple[str, int | None]:
        code = int(self._nodes.value[node].argmax())
        return f"{self.classes[code]} ({self._nodes.value[node, code]:.0%})", code

    def _errors(self) -> dict[str, object]:
        names = "Error rate on the training rows", "Cross-validated error rate"
        return {name: f"{loss:.4f}" for name, loss in zip(names, self._mean_losses(), strict=True)}


class RegressionTreeResults(_TreeResults, RegressorResults):
    """A pruned regression tree, for one response or several."""

    _glance = ("nobs", "rsquared", "alpha")

    _title = "Regression tree"

    @output
    def rsquared(self) -> float:
        """The share of the sum of squares that the tree explains on the training rows."""
        return float(1 - self._path.error[self._step])

    def _outcomes(self, nodes: list[int]) -> pd.DataFrame:
        names = [f"mean({name})" for name in self._design.response_names]
        return pd.DataFrame(self._nodes.value[nodes], columns=names)

    def _caption(self, node: int) -> tuple[str, int | None]:
        means = self._nodes.value[node]
        return "\n".join(f"{m:,.0f}" if 1e3 <= abs(m) < 1e12 else f"{m:.4g}" for m in means), None

    def _errors(self) -> dict[str, object]:
        training, held_out = np.array(self._mean_losses()) / len(self._design.response_names)
        return {"MSE on the training rows": training, "Cross-validated MSE": held_out}
