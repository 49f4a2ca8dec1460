"""The models of a test of measurement invariance.

Each group has its own copy of the written model. A step holds one more kind of the indicators'
parameters equal across the groups. That identifies the factors' scales or origins in the later
groups, so the step also releases whatever restriction set them there.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mvmodels.factor.confirmatory.specification.defaults import (
    ModelOptions,
    completed,
    structure_of,
    ties_across_groups,
)
from mvmodels.factor.confirmatory.specification.expressions import ParameterExpression
from mvmodels.factor.confirmatory.specification.structure import Roles, Structure
from mvmodels.factor.confirmatory.specification.syntax import (
    COVARIANCE,
    INTERCEPT,
    LOADING,
    SCALE,
    THRESHOLD,
    Key,
    Parameter,
    Syntax,
)


def separated(syntax: Syntax) -> Syntax:
    """The model with nothing shared by groups: in the second, the label ``a`` becomes ``a.g2``."""
    groups_of = defaultdict(set)
    for each in syntax.parameters:
        groups_of[each.label].add(each.group)
    shared = {label for label, groups in groups_of.items() if label and len(groups) > 1}
    shared |= {name for name, x in syntax.definitions.items() if syntax.labels_in(x) <= shared}
    targets = Counter(each.target for each in syntax.parameters if not each.group)
    parameters, definitions = [], dict(syntax.definitions)
    constraints = list(syntax.constraints)
    for group in range(max(each.group for each in syntax.parameters) + 1):
        own = {x: f"{x}.g{group + 1}" for x in shared | set(targets) if x and group}
        parameters += [
            replace(
                x, label=own.get(x.label or "", x.label), target=own.get(x.target or "", x.target)
            )
            for x in syntax.parameters
            if x.group == group
        ]
        if group:
            definitions |= {
                own[k]: x.renamed(own) for k, x in syntax.definitions.items() if k in own
            }
            constraints += [
                x.renamed(own) for x in syntax.constraints if syntax.labels_in(x) <= shared
            ]
    return replace(syntax, parameters=parameters, definitions=definitions, constraints=constraints)


class _LaterGroup:
    """A group after the first, whose restrictions are released as the `tied` parameters allow."""

    def __init__(self, roles: Roles, parameters: list[Parameter], tied: set[Key]) -> None:
        self.roles, self.tied, self.parameters = roles, tied, {x.key: x for x in parameters}
        self.loadings = [x for x in parameters if x.operator == LOADING and x.value != 0]
        self.equalities: list[tuple[Parameter, Parameter]] = []
        self.dropped: list[ParameterExpression] = []

    def _set(self, key: Key, value: float | None) -> None:
        self.parameters[key] = replace(self.parameters[key], value=value)

    def _measurement(self, factor: str, is_scale: bool) -> list[Parameter]:
        """The factor's loadings, or else the intercepts and thresholds of its indicators."""
        loadings = [x for x in self.loadings if x.left == factor]
        if is_scale:
            return loadings
        items = {x.right for x in loadings} - set(self.roles.factors)
        kinds = {x: THRESHOLD if x in self.roles.n_thresholds else INTERCEPT for x in items}
        return [x for x in self.parameters.values() if kinds.get(x.left) == x.operator]

    def release(self, syntax: Syntax, is_scale: bool) -> None:
        """Free the factors' scales, or else their origins.

        Factors that share labels have one scale or origin between them. Several parameters that
        are fixed to one value stay equal to each other. Any other mixture of restrictions is a
        hypothesis of the model, and is kept.
        """
        linked: list[tuple[list[Parameter], set[str]]] = []
        for factor in self.roles.factors:
            members = self._measurement(factor, is_scale)
            labels = {x.label for x in members if x.label}
            members.append(self.parameters[COVARIANCE if is_scale else INTERCEPT, factor, factor])
            for other in [x for x in linked if x[1] & labels]:
                linked.remove(other)
                members, labels = members + other[0], labels | other[1]
            linked.append((members, labels))
        for members, labels in linked:
            fixed = [x for x in members if x.value is not None]
            constraints = [
                x for x in syntax.constraints if syntax.labels_in(x) & labels and _sets(x, is_scale)
            ]
            n_restrictions = len(
                {(x.operator, x.left in self.roles.factors, x.value) for x in fixed}
            )
            if n_restrictions + len(constraints) == 1 and any(x.key in self.tied for x in members):
                self.dropped += constraints
                self.equalities += [(fixed[0], x) for x in fixed]
                for each in fixed:
                    self._set(each.key, None)

    def release_ordered(self, is_theta: bool, is_metric: bool) -> None:
        """Free the latent responses' intercepts and scales, as Wu and Estabrook (2016) do.

        Two equal thresholds identify both. One identifies the intercept, and an equal loading then
        identifies the scale, provided that some indicator sets the scale of the factor.
        """
        ordered, anchors = self.roles.n_thresholds, set()
        known = Counter(x[1] for x in self.tied if x[0] == THRESHOLD)
        for item in known:
            self._set((INTERCEPT, item, item), None)
        known.update([x for x in known if (INTERCEPT, x, x) in self.tied])
        tied = [x for x in self.loadings if x.key in self.tied]
        for factor in self.roles.factors:
            items = [x.right for x in tied if x.left == factor]
            if all(x in ordered and known[x] < 2 for x in items):
                anchors.update([x for x in items if x not in anchors][:1])
            own = [x.right for x in self.loadings if x.left == factor]
            if is_metric and all(x in ordered for x in own):
                # The items' free intercepts leave the factor's mean undetermined.
                self._set((INTERCEPT, factor, factor), 0.0)
        for item in ordered:
            if known[item] > 1 or item in {x.right for x in tied} - anchors:
                self._set((COVARIANCE if is_theta else SCALE, item, item), None)


def _sets(constraint: ParameterExpression, is_scale: bool) -> bool:
    """Whether a linear constraint is broken by multiplying, or else by shifting, its parameters."""
    at_zero, at_one = (constraint(dict.fromkeys(constraint.labels, x)) for x in (0.0, 1.0))
    return not np.isclose(at_zero, 0 if is_scale else at_one)


def invariant(syntax: Syntax, n_thresholds: Mapping[str, int], options: ModelOptions) -> Structure:
    """The model of one step, which is the configural model if the `options` hold nothing equal."""
    syntax, equal = separated(syntax), options.equal
    plain = replace(options, equal=frozenset(), partial=())
    roles, parameters = completed(syntax, n_thresholds, plain, has_means=True)
    if not equal:
        return structure_of(roles, parameters, syntax, [])
    first = [x for x in parameters if not x.group]
    measurement = [x for x in first if x.operator == LOADING or x.left in roles.indicators]
    tied = ties_across_groups(measurement, roles, equal) - {x.key for x in options.partial}
    found, pairs, dropped = list(first), [], []
    for start in range(len(first), len(parameters), len(first)):
        group = _LaterGroup(roles, parameters[start : start + len(first)], tied)
        group.release(syntax, is_scale=True)
        if "intercepts" in equal:
            group.release(syntax, is_scale=False)
        if roles.n_thresholds:
            group.release_ordered(options.is_theta, "intercepts" not in equal)
        found += group.parameters.values()
        pairs += group.equalities + [(x, group.parameters[x.key]) for x in first if x.key in tied]
        dropped += group.dropped
    kept = [x for x in syntax.constraints if x not in dropped]
    return structure_of(roles, found, replace(syntax, constraints=kept), pairs)
