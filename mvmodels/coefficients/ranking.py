"""The responses ranked by their own tests, with the p-values adjusted over them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import counted
from mvmodels.base.options import check_fraction, positions_of
from mvmodels.base.results import TableResult
from mvmodels.distributions.adjustment import adjust_pvalues, adjustment_title, choose_adjustment
from mvmodels.drawing.fits.volcano import plot_ranking
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANKED_COLUMNS = ["estimate", "std_err", "statistic", "df_num", "df_den", "pvalue", "pvalue_adj"]
_MOST_SHOWN, _MOST_SHOWN_OF_SEVERAL = 10, 5


def _ranked(columns: Mapping[str, Any], responses: pd.Index, adjust: str | None) -> pd.DataFrame:
    pvalue = columns["pvalue"]
    # The size of the statistic orders the p-values that have underflowed to zero.
    order = (
        np.lexsort((-np.abs(columns["statistic"]), pvalue))
        if np.any(pvalue == 0)
        else np.argsort(pvalue, kind="stable")
    )
    found = {name: np.broadcast_to(x, len(order))[order] for name, x in columns.items()}
    found["pvalue_adj"] = adjust_pvalues(found["pvalue"], adjust)
    return pd.DataFrame(found, responses[order].rename("response"))


class ResponseTests(TableResult):
    """Each response's own test, the smallest p-value first. The first few are printed.

    Attributes
    ----------
    table : DataFrame
        By response: ``statistic``, ``df_num``, ``df_den``, ``pvalue`` and ``pvalue_adj``. A test of
        one degree of freedom has ``estimate`` and ``std_err``, and its statistic is t; otherwise
        it is F. Several comparisons follow one another, and each is adjusted on its own.
    """

    def __init__(
        self,
        tests: Mapping[Any, Mapping[str, Any]],
        responses: pd.Index,
        levels: Sequence[Any],
        adjust: object,
        heading: Sequence[str],
        notes: Sequence[str] = (),
        are_ratios: bool = False,
    ) -> None:
        adjust = choose_adjustment(adjust)
        parts = {key: _ranked(each, responses, adjust) for key, each in tests.items()}
        names = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in parts]
        self._parts, self._are_ratios = dict(zip(names, parts.values(), strict=True)), are_ratios
        frame = next(iter(parts.values()))
        shown = frame.head(_MOST_SHOWN)
        if len(parts) > 1:
            frame = pd.concat(parts, names=list(levels))
            frame = frame[[name for name in RANKED_COLUMNS if name in frame]]
            shown = frame[np.arange(len(frame)) % len(responses) < _MOST_SHOWN_OF_SEVERAL]
        kinds = {"t" if "estimate" in each else "F" for each in parts.values()}
        how = f"{adjustment_title(adjust)} adjustment" if adjust else "no adjustment"
        found = "; ".join(
            f"{np.sum(each['pvalue_adj'].to_numpy() < 0.05):,} for {name}"
            for name, each in self._parts.items()
        )
        notes = [
            f"Of {counted(len(responses), 'response')}, these are significant at 0.05: {found}.",
            *notes,
        ]
        if len(shown) < len(frame):
            notes.append("Only the smallest p-values are shown. The rest are in .table.")
        if blank := int(np.isnan(frame["pvalue"].to_numpy()).sum()):
            notes.append(
                f"Left blank, and out of the adjustment: {counted(blank, 'test')} with no error "
                "variance, or with too few rows to determine the effect."
            )
        table = Table(
            shown.drop(columns="df_num") if kinds == {"t"} else shown,
            f"Tests of {names[0] + ' in ' if len(names) == 1 else ''}each response, with {how}",
            heading,
            headers={"statistic": " or ".join(sorted(kinds, reverse=True))}
            | ({"df_den": "df"} if kinds == {"t"} else {})
            | ({"estimate": "ratio"} if are_ratios else {}),
            formats={
                "statistic": 2,
                "df_den": int(np.any(np.modf(shown["df_den"].to_numpy())[0] > 0)),
            },
            stars="pvalue_adj",
        )
        super().__init__(table, notes=notes, full=frame)

    def plot(self, comparisons: Sequence[str] | None = None, *, alpha: float = 0.05) -> "Figure":
        """The volcano plot and the histogram of the p-values.

        An F test has no estimate, so its p-values are drawn against those of uniform noise.

        Parameters
        ----------
        comparisons : sequence of str, optional
            If there are several, those to draw, in a row each; by default the first six.
        alpha : float
            Responses whose adjusted p-value is below this are marked.

        Returns
        -------
        Figure
        """
        names = list(self._parts)
        chosen = {
            names[at]: self._parts[names[at]]
            for at in positions_of("comparisons", comparisons, names)
        }
        return plot_ranking(chosen, check_fraction("alpha", alpha), self._are_ratios)
