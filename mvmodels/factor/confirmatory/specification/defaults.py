"""Complete a written model with lavaan's defaults, and impose its equality constraints."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import FormulaError, suggestion
from mvmodels.factor.confirmatory.specification.blocks import Basis
from mvmodels.factor.confirmatory.specification.structure import (
    ParameterPositions,
    Roles,
    Structure,
)
from mvmodels.factor.confirmatory.specification.syntax import (
    COVARIANCE,
    INTERCEPT,
    LOADING,
    REGRESSION,
    SCALE,
    THRESHOLD,
    Key,
    Parameter,
    Syntax,
)

EQUALITIES = (
    *("loadings", "intercepts", "thresholds", "means", "regressions"),
    *("residuals", "residual.covariances", "lv.variances", "lv.covariances"),
)


@dataclass(frozen=True)
class ModelOptions:
    """The options of `cfa` that shape the model. `partial` holds parameters of any group."""

    std_lv: bool = False
    orthogonal: bool = False
    equal: frozenset[str] = frozenset()
    partial: tuple[Parameter, ...] = ()
    is_theta: bool = False


def roles_of(written: list[Parameter]) -> Roles:
    """Sort the names of a model into factors, observed variables and fixed covariates."""
    factors = list(dict.fromkeys(x.left for x in written if x.operator == LOADING))
    indicators = list(dict.fromkeys(x.right for x in written if x.operator == LOADING))
    outcomes = list(dict.fromkeys(x.left for x in written if x.operator == REGRESSION))
    predictors = list(dict.fromkeys(x.right for x in written if x.operator == REGRESSION))
    others = [
        name
        for x in written
        if x.operator not in (LOADING, REGRESSION)
        for name in ([x.left] if x.operator == THRESHOLD else [x.left, x.right])
    ]
    modelled = [x for x in dict.fromkeys([*indicators, *outcomes, *others]) if x not in factors]
    covariates = [x for x in predictors if x not in modelled and x not in factors]
    return Roles([*modelled, *covariates], factors, covariates, indicators, outcomes, predictors)


def _equality_of(parameter: Parameter, roles: Roles) -> str | None:
    """The value of ``equal=``, such as "loadings", that applies to this parameter."""
    is_latent = [name in roles.factors for name in (parameter.left, parameter.right)]
    if parameter.left in roles.covariates:
        return None
    if parameter.operator == INTERCEPT:
        return "means" if all(is_latent) else "intercepts"
    if parameter.operator != COVARIANCE:
        words = {LOADING: "loadings", REGRESSION: "regressions", THRESHOLD: "thresholds"}
        return words.get(parameter.operator)
    if parameter.left == parameter.right:
        return "lv.variances" if all(is_latent) else "residuals"
    return "lv.covariances" if all(is_latent) else "residual.covariances"


def _unwritten(
    written: list[Parameter], roles: Roles, options: ModelOptions, group: int, has_means: bool
) -> list[Parameter]:
    """A group's default parameters. NaN marks a value that is derived or taken from the data."""
    factors, ordered, covariates = roles.factors, roles.n_thresholds, roles.covariates
    loadings = [x for x in written if x.operator == LOADING]
    indicators, measured = [x.right for x in loadings], [x.left for x in loadings]
    outcomes, predictors = roles.outcomes, roles.predictors
    # Equality constraints identify the later groups' scales and means, so those are set free.
    equal = options.equal if group else frozenset()
    scale = None if "thresholds" in equal else 1.0
    unit = 1.0 if options.std_lv and "loadings" not in equal else None
    origin = None if "intercepts" in equal and "means" not in equal else 0.0

    single_indicators = [
        x.right for x in loadings if measured.count(x.left) == indicators.count(x.right) == 1
    ]
    variances: dict[str, float | None] = {
        x: 0.0 if x in single_indicators else None for x in roles.modelled
    }
    variances |= dict.fromkeys(ordered, scale if options.is_theta else np.nan)
    variances |= dict.fromkeys(factors, unit)
    rows: list[tuple[str, str, str, float | None]] = []
    rows += [(x, THRESHOLD, f"t{k + 1}", None) for x in ordered for k in range(ordered[x])]
    rows += [(x, COVARIANCE, x, value) for x, value in variances.items()]
    exogenous = [x for x in factors if x not in indicators and x not in outcomes]
    terminal_outcomes = [x for x in [*factors, *outcomes] if x in outcomes and x not in predictors]
    for names in (exogenous, [x for x in dict.fromkeys(terminal_outcomes) if x not in indicators]):
        for a, b in itertools.combinations(names, 2):
            rows.append((a, COVARIANCE, b, 0.0 if options.orthogonal and b in factors else None))
    pairs = itertools.combinations_with_replacement(covariates, 2)
    rows += [(a, COVARIANCE, b, np.nan) for a, b in pairs]
    rows += [(x, SCALE, x, np.nan if options.is_theta else scale) for x in ordered]
    if has_means:
        zero = set(ordered) - {x.left for x in options.partial if group and x.operator == INTERCEPT}
        rows += [(x, INTERCEPT, x, 0.0 if x in zero else None) for x in roles.modelled]
        rows += [(x, INTERCEPT, x, np.nan) for x in covariates]
        rows += [(x, INTERCEPT, x, origin) for x in factors]
    return [Parameter(*row, group) for row in rows]


def _written(written: list[Parameter], roles: Roles, options: ModelOptions) -> list[Parameter]:
    """One group's written parameters, with the scale of each factor fixed."""
    found, observed = [], set()
    for each in written:
        if options.std_lv:
            sets_scale = (
                each.key == (COVARIANCE, each.left, each.left) and each.left in roles.factors
            )
        else:
            sets_scale = each.operator == LOADING and each.left not in observed
            observed |= {each.left} if sets_scale else set()
            if each.group and "loadings" in options.equal:
                sets_scale &= each.key not in {x.key for x in options.partial}
        if sets_scale and each.value is None and not each.is_freed:
            each = replace(each, value=1.0 if each.start is None else each.start)
        found.append(each)
    return sorted(found, key=lambda each: each.operator != LOADING)


def _check_ordinal(written: list[Parameter], defaults: list[Parameter]) -> None:
    known = {each.key: each.value for each in defaults}
    for each in written:
        if each.operator in (THRESHOLD, SCALE) and each.key not in known:
            raise FormulaError(
                f"The model has no '{each.name}'. Name '{each.left}' in ordered=; an item with k "
                "categories has the thresholds t1 to t(k-1)."
            )
        if np.isnan(known.get(each.key) or 0):
            other = "delta" if each.operator == SCALE else "theta"
            raise FormulaError(
                f"'{each.name}' follows from the other parameters of an ordered item. To set it, "
                f"pass parameterization='{other}'."
            )


def ties_across_groups(
    parameters: list[Parameter], roles: Roles, equal: frozenset[str]
) -> set[Key]:
    """The keys of those `parameters` that these values of ``equal=`` apply to."""
    return {
        x.key for x in parameters if _equality_of(x, roles) in equal and not np.isnan(x.value or 0)
    }


def _tie_sets(parameters: list[Parameter], pairs: list[tuple[Parameter, Parameter]]) -> list[int]:
    """For each parameter, the position of the first one that is constrained to equal it."""
    leader = list(range(len(parameters)))

    def root(at: int) -> int:
        while leader[at] != at:
            at = leader[at]
        return at

    # A label replaces the automatic one, which is the name without spaces.
    labels = [
        x.label
        or f"{x.left}{x.operator}{x.right if x.operator != INTERCEPT else ''}"
        f"{f'.g{x.group + 1}' if x.group else ''}"
        for x in parameters
    ]
    first: dict[Any, int] = {}
    ties = [(at, first.setdefault(label, at)) for at, label in enumerate(labels)]
    position = {(each.group, each.key): at for at, each in enumerate(parameters)}
    ties += [(position[a.group, a.key], position[b.group, b.key]) for a, b in pairs]
    for at, each in enumerate(parameters):
        if each.target is not None:
            if each.target not in labels:
                raise FormulaError(
                    f"equal('{each.target}') names no parameter. {suggestion(each.target, labels)}"
                )
            ties.append((at, first[each.target]))
    for pair in ties:
        low, high = sorted(map(root, pair))
        leader[high] = low
    return [root(at) for at in range(len(parameters))]


def _constrained(structure: Structure, syntax: Syntax) -> Structure:
    """Each linear constraint eliminates one free parameter."""
    if not syntax.constraints:
        return structure
    offset, basis = structure.offset, structure.basis.dense
    for constraint in syntax.constraints:

        def violation(values: FloatArray, constraint: Any = constraint) -> float:
            return float(constraint(structure.labelled(values)))

        base = np.nan_to_num(offset)
        coefficients = np.array([violation(base + column) - violation(base) for column in basis.T])
        for point in np.random.default_rng(0).normal(0, 5, (4, len(coefficients))):
            if not np.isclose(
                violation(base + basis @ point), violation(base) + coefficients @ point, 1e-8, 1e-8
            ):
                raise FormulaError(
                    f"Nonlinear constraints are beyond mv.cfa, which cannot fit "
                    f"'{constraint.statement}'. Define the quantity with ':=' and test it."
                )
        if np.abs(coefficients).max(initial=0) > 1e-12:
            pivot = np.argmax(np.abs(coefficients))
            column = basis[:, pivot] / coefficients[pivot]
            offset = offset - column * violation(base)
            basis = np.delete(basis - np.outer(column, coefficients), pivot, axis=1)
        elif abs(violation(base)) > 1e-10:
            raise FormulaError(f"'{constraint.statement}' contradicts the rest of the model.")
    rows = np.split(basis, len(structure.basis.blocks))
    used = [np.flatnonzero(own.any(axis=0)) for own in rows]
    blocks = [own[:, at] for own, at in zip(rows, used, strict=True)]
    return replace(structure, offset=offset, basis=Basis.of(used, blocks, basis.shape[1]))


def completed(
    syntax: Syntax, n_thresholds: Mapping[str, int], options: ModelOptions, has_means: bool
) -> tuple[Roles, list[Parameter]]:
    """The written and default parameters. `n_thresholds` has an entry for each ordered item."""
    roles = replace(roles_of(syntax.parameters), n_thresholds=dict(n_thresholds))
    parameters = []
    for group in sorted({each.group for each in syntax.parameters}):
        written = _written([x for x in syntax.parameters if x.group == group], roles, options)
        defaults = _unwritten(written, roles, options, group, has_means)
        _check_ordinal(written, defaults)
        keys = {each.key for each in written}
        parameters += [*written, *(each for each in defaults if each.key not in keys)]
    return roles, parameters


def structure_of(
    roles: Roles,
    parameters: list[Parameter],
    syntax: Syntax,
    pairs: list[tuple[Parameter, Parameter]],
) -> Structure:
    """The model under its labels and constraints, and with each of the `pairs` equal."""
    if both := {each.label for each in parameters} & set(syntax.definitions):
        raise FormulaError(f"'{both.pop()}' is both a label and a defined parameter.")
    offset, basis = _shared_values(parameters, _tie_sets(parameters, pairs))
    layout = ParameterPositions(roles, [each for each in parameters if not each.group])
    structure = Structure(layout, parameters, offset, basis, syntax.definitions)
    structure.labelled(structure.offset)
    return _constrained(structure, syntax)


def with_defaults(
    syntax: Syntax, n_thresholds: Mapping[str, int], options: ModelOptions, has_means: bool
) -> Structure:
    """The whole model. As in lavaan, ``equal=`` passes over a parameter that has labels."""
    if n_thresholds and options.equal & {"thresholds", "intercepts"}:
        options = replace(options, equal=options.equal | {"thresholds", "intercepts"})
    roles, parameters = completed(syntax, n_thresholds, options, has_means)
    tied = ties_across_groups([x for x in parameters if x.label is None], roles, options.equal)
    tied -= {each.key for each in options.partial}
    first: dict[Key, Parameter] = {}
    pairs = [(first.setdefault(x.key, x), x) for x in parameters if x.key in tied]
    return structure_of(roles, parameters, syntax, pairs)


def _shared_values(parameters: list[Parameter], ties: list[int]) -> tuple[FloatArray, Basis]:
    """The offset and basis that make tied parameters equal. If one is fixed, all are."""
    fixed: dict[int, Parameter] = {}
    for each, tie in zip(parameters, ties, strict=True):
        if each.value is None:
            continue
        if (first := fixed.setdefault(tie, each)) is not each and first.value != each.value:
            raise FormulaError(
                f"'{first.name}' and '{each.name}' are to be equal, but are fixed to two different "
                "values."
            )
    free = {tie: j for j, tie in enumerate(dict.fromkeys(x for x in ties if x not in fixed))}
    columns = np.array([free.get(tie, -1) for tie in ties])
    offset = np.array([fixed[tie].value if tie in fixed else 0.0 for tie in ties], dtype=float)
    by_group = columns.reshape(parameters[-1].group + 1, -1)
    used = [np.unique(own[own >= 0]) for own in by_group]
    blocks = [1.0 * (own[:, None] == at) for own, at in zip(by_group, used, strict=True)]
    return offset, Basis.of(used, blocks, len(free))
