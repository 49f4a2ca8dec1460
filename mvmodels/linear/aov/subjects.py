"""From long rows to one row for each subject: drop the incomplete, average, and widen."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, counted, listing
from mvmodels.base.values import Numbers
from mvmodels.design.design import Design
from mvmodels.formula.terms import Term
from mvmodels.linear.aov.error_term import on_rows
from mvmodels.linear.aov.layout import Partition, SubjectLayout, subject_labels
from mvmodels.linear.aov.projection import cell_means
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.repeated.occasions import Within


@dataclass(frozen=True, eq=False)
class Prepared:
    """The rows to analyse, the subjects that were `dropped`, and `notes` on what was done."""

    layout: SubjectLayout
    rows: str
    dropped: Sequence[Hashable] = ()
    notes: Sequence[str] = ()
    is_complete: bool = False


def prepare(design: Design) -> Prepared:
    """Make factors of numeric occasions, and complete the design if it is of repeated measures.

    Blocks and split plots keep every row, as in R.
    """
    layout, notes = SubjectLayout(design), []
    if numeric := layout.numeric_occasions():
        layout = SubjectLayout(design.with_values({v: design.labels(v) for v in numeric}))
        notes.append(
            f"The numbers in {listing(v.label for v in numeric)} are taken as the levels of a "
            f"factor. For a slope write I({numeric[0].code})."
        )
    found = Prepared(layout, design.describe_rows(), (), [*notes, *layout.check_ids()])
    if not _is_repeated(layout):
        return found
    found = _complete(found)
    # Equal numbers of replicates need no averaging: the F tests are the same, and R's stratum
    # Within is kept.
    return _averaged(found) if np.ptp(np.bincount(found.layout.cells.codes)) else found


def _is_repeated(layout: SubjectLayout) -> bool:
    """Whether the design is one of repeated measures, as opposed to blocks or split plots."""
    if layout.varying_in_cell or layout.other_units:
        return False
    if layout.declared:
        return bool(layout.is_tested(*layout.declared) and layout.is_complete.sum() > 1)
    return bool(layout.is_person and layout.within and layout.is_complete.mean() > 0.5)


def _complete(found: Prepared) -> Prepared:
    layout, design = found.layout, found.layout.design
    keep = layout.is_complete[layout.subjects.codes]
    kept = layout if keep.all() else SubjectLayout(on_rows(design, keep))
    dropped = layout.labels(layout.subjects.examples[~layout.is_complete])
    if not (dropped := dropped + _absent_subjects(layout)):
        return replace(found, layout=kept, is_complete=True)
    names = listing((":".join(map(str, x)) if isinstance(x, tuple) else x for x in dropped), 20)
    who = f"{layout.subject.name} {names}"
    if design.recipe.request.missing == "raise":
        raise DataError(
            f"An occasion is missing for {who}. Pass missing='drop' to leave such subjects out; "
            "mv.mmrm can use them."
        )
    occasion = ", ".join(variable.code for variable in layout.within)
    if len(layout.within) > 1:
        occasion = f"interaction({occasion})"
    note = (
        f"Dropped {counted(len(dropped), 'subject')} with a missing occasion: {who}. "
        f"mv.mmrm, with a term such as us({occasion} | {layout.subject.code}), would keep the rows "
        "that such a subject has."
    )
    rows, used = found.rows, kept.design.nobs
    if used < design.nobs:
        others = rows.partition("used")[2]
        rows = f"{used:,} used, {design.nobs - used:,} of incomplete subjects{others}"
    return Prepared(kept, rows, dropped, [*found.notes, note], True)


def _absent_subjects(layout: SubjectLayout) -> list[Hashable]:
    """The subjects of the frame, or of its subset, that have no row in the design."""
    design = layout.design
    if design.kept is None:
        return []
    factors: list[Any] = [
        design.recipe.group_encoders[v].read(design.source) for v in layout.subject.variables
    ]
    everyone = Partition.by([each.codes for each in factors], len(design.source))
    is_named = np.all([each.codes >= 0 for each in factors], axis=0)
    if (subset := design.recipe.request.subset) is not None and subset.mask is not None:
        is_named &= subset.mask
    absent = np.setdiff1d(everyone.codes[is_named], everyone.codes[design.kept])
    return subject_labels(factors, everyone.examples[absent])


def _averaged(found: Prepared) -> Prepared:
    layout, design = found.layout, found.layout.design
    cells, counts = layout.cells, np.bincount(layout.cells.codes)
    if counts.max() == 1:
        return found
    rows = np.sort(cells.examples)
    fewer = design.take(rows)
    means = {
        v: Numbers(cell_means(x.matrix, cells.codes)[cells.codes[rows]], x.names)
        for v in design.formula.responses
        if isinstance(x := design.values[v], Numbers)
    }
    name = layout.subject.name
    note = (
        f"Rows with the same '{name}' and occasion were averaged, in "
        f"{counted(int(np.sum(counts > 1)), 'cell')} of up to {counts.max():,} rows. If different "
        f"subjects share an id, add their group, as in Error(group:id/time)."
    )
    averaged = SubjectLayout(replace(fewer, values={**fewer.values, **means}))
    return replace(found, layout=averaged, notes=[*found.notes, note])


def why_not_wide(layout: SubjectLayout) -> str | None:
    """Why the rows cannot be reshaped to subjects by occasions; None if they can."""
    name, within = layout.subject.name, listing(v.label for v in layout.within)
    if layout.declared and (factors := list(layout.design.factors(layout.varying_in_cell))):
        return layout.describe_reuse(factors, layout.declared)
    if layout.other_units:
        return (
            f"Error() has {listing(v.label for v in layout.other_units)} as well as '{name}', and "
            "repeated() takes one kind of subject. Use anova(), or mv.lmer."
        )
    if others := layout.other_varying:
        return (
            f"{listing(v.label for v in others)} varies within '{name}', but is no within "
            "factor. Use anova() for the tests by stratum, or mv.lmer."
        )
    if layout.is_complete.sum() < 2:
        return (
            f"Each '{name}' needs every one of the {layout.n_occasions:,} occasions of {within}, "
            "and fewer than two have them. Use anova() for the tests by stratum, or mv.lmer."
        )
    return None


def widen(found: Prepared) -> tuple[Fitted, Within, Sequence[str]]:
    """The fit of the between terms with a response for each measure and occasion; and notes."""
    if (reason := why_not_wide(found.layout)) is not None:
        raise DataError(reason)
    found = _averaged(found if found.is_complete else _complete(found))
    layout, long = found.layout, found.layout.design
    # With one row in each cell, the cells run through the subjects and then the occasions.
    rows = layout.cells.examples.reshape(len(layout.subjects), -1)
    rows = rows[np.argsort(rows[:, 0])]
    occasions = pd.DataFrame(
        {v.label: x.take(rows[0]).to_categorical() for v, x in layout.within.items()},
        index=range(rows.shape[1]),
    )
    design, recipe = long.take(rows[:, 0]), long.recipe
    reads = {
        v: {**recipe.group_encoders, **recipe.encoders}[v].expression.columns for v in layout.within
    }
    columns = {v.label: long.column(x[0]).iloc[rows[0]] for v, x in reads.items() if len(x) == 1}
    values, encoders = dict(design.values), dict(recipe.encoders)
    measures = iter(long.response_names)
    for variable in long.formula.responses:
        value = long.values[variable]
        assert isinstance(value, Numbers)
        own = itertools.islice(measures, value.matrix.shape[1])
        names = tuple(f"{name}[{k}]" for name in own for k in range(len(occasions)))
        wide = Numbers(value.matrix[rows].transpose(0, 2, 1).reshape(len(rows), -1), names)
        values[variable] = wide
        encoders[variable] = replace(encoders[variable], template=wide.take(slice(0)))
    formula = replace(long.formula, terms=_between_terms(layout), random=())
    design = replace(
        design, values=values, recipe=replace(recipe, formula=formula, encoders=encoders)
    )
    # A response may be constant on one occasion, as a change from baseline is.
    return Fitted.of(design), Within(occasions, long.response_names, columns), found.notes


def _between_terms(layout: SubjectLayout) -> tuple[Term, ...]:
    """What is left of the terms without their within factors."""
    terms = dict.fromkeys(
        Term(tuple(v for v in term.variables if v not in layout.varying))
        for term in layout.design.formula.terms
    )
    return tuple(sorted(terms, key=lambda term: len(term.variables)))
