"""Score tests of what a model fixes, omits, or holds equal across groups."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.results import TableResult
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure
from mvmodels.factor.confirmatory.specification.blocks import BlockMatrix
from mvmodels.factor.confirmatory.specification.structure import ParameterPositions, Structure
from mvmodels.factor.confirmatory.specification.syntax import (
    COVARIANCE,
    LOADING,
    REGRESSION,
    Parameter,
)
from mvmodels.report.summary import Table

_MOST_PRINTED = 10


def _absent(structure: Structure) -> list[Parameter]:
    """The loadings, covariances and regressions that are zero because they are not written."""
    roles, written = structure.roles, structure.layout.parameters
    observed = [x for x in roles.variables if x in roles.indicators]
    rows = [(f, LOADING, x) for f in roles.factors for x in observed]
    for names in (roles.modelled, roles.factors):
        rows += [(a, COVARIANCE, b) for a, b in itertools.combinations(names, 2)]
    related = dict.fromkeys(
        n for x in written if x.operator == REGRESSION for n in (x.left, x.right)
    )
    pairs = itertools.permutations(related, 2)
    rows += [(y, REGRESSION, x) for y, x in pairs if y not in roles.covariates]
    keys = {each.key for each in written}
    return [each for row in rows if (each := Parameter(*row, 0.0)).key not in keys]


def _score_tests(fit: FittedStructure, chosen: BoolArray, absent: list[Parameter]) -> pd.DataFrame:
    """Score tests (Sörbom, 1989) of freeing each `chosen` or `absent` parameter, by group."""
    structure, own = fit.structure, fit.structure.layout
    layout = ParameterPositions(structure.roles, [*own.parameters, *absent])
    found = [fit.objective.candidates(fit.point, g, layout) for g in range(len(fit.samples))]
    pairs = zip(found, structure.basis.blocks, strict=True)
    blocks = [cross[:, : len(basis)] @ basis for (_, _, cross), basis in pairs]
    inverse, frames = BlockMatrix(structure.basis, blocks).regularised_inverse(), []
    for group, (score, information_alone, cross) in enumerate(found):
        wanted, implied = chosen[group], fit.implied[group]
        conditional = information_alone - np.sum((inverse.root(group).T @ cross) ** 2, axis=0)
        # The conditional information is zero if freeing the parameter leaves the model
        # unidentified.
        usable = (conditional > 1e-8 * information_alone) & np.append(
            wanted, np.ones(len(absent), bool)
        )
        change = score[usable] / conditional[usable]
        units = layout.units(replace(implied, values=np.pad(implied.values, (0, len(absent)))))
        names = pd.Index([each.name for each in layout.parameters], name="parameter")[usable]
        figures = {"mi": score[usable] * change, "epc": change, "std_epc": change / units[usable]}
        frames.append(pd.DataFrame(figures, names))
    frame = frames[0] if fit.groups is None else fit.stacked(frames).swaplevel()
    if fit.estimator == "ml":
        frame["pvalue"] = chi2_pvalue(frame["mi"].to_numpy(), 1)
    return frame.iloc[np.argsort(-frame["mi"].round(8).to_numpy(), kind="stable")]


def equality_tests(fit: FittedStructure) -> pd.DataFrame:
    """The test of releasing each parameter that is the same in all groups, in its worst group."""
    structure, layout = fit.structure, fit.structure.layout
    # Two parameters are the same if they are equal at arbitrary values of the free ones.
    free = np.random.default_rng(0).normal(size=len(fit.point.free))
    values = structure.by_group(structure.offset + structure.basis @ free)
    is_same = np.isclose(values, values[0], 1e-12, 0).all(axis=0)
    is_same &= ~layout.of_covariate & ~layout.is_derived
    frame = _score_tests(fit, np.tile(is_same, (len(values), 1)), []).reset_index("group")
    # With two groups, each group's constraint has the same test, so report only the second.
    if fit.groups and len(fit.groups) == 2:
        return frame[frame["group"] == fit.groups[1]]
    return frame[~frame.index.duplicated()]


def modification_indices(fit: FittedStructure) -> TableResult:
    """A result that prints the largest indices, and holds all of them in its table."""
    structure, layout = fit.structure, fit.structure.layout
    is_fixed = ~structure.by_group(structure.is_free) & ~layout.is_derived & ~layout.of_covariate
    frame = _score_tests(fit, is_fixed, _absent(structure))
    table = Table(
        frame.head(_MOST_PRINTED),
        "Modification indices",
        headers={"mi": "Index", "epc": "Expected change", "std_epc": "Standardised"},
        formats={"mi": 3, "std_epc": 4},
    )
    notes = []
    if len(frame) > _MOST_PRINTED:
        notes.append(f"These are the largest of {len(frame):,}; tidy() gives them all.")
    if frame.empty:
        notes.append("No further parameter can be identified.")
    elif fit.estimator != "ml":
        notes.append("The indices refer to the unscaled chi-square, so they have no p-values.")
    return TableResult(table, notes=notes, full=frame)
