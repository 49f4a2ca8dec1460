"""A test as APA's manual writes it in running text."""

import math
from collections.abc import Mapping
from typing import Any

from mvmodels.report.numbers import apa_pvalue, without_zero

_MULTIVARIATE = {
    "pillai": "Pillai's V",
    "wilks": "Wilks' Λ",
    "hotelling-lawley": "Hotelling-Lawley trace",
    "roy": "Roy's largest root",
    "t-squared": "T²",
    "t2": "T²",
}


def _df(value: float) -> str:
    return f"{value:.0f}" if abs(value - round(value)) < 1e-6 else f"{value:.2f}"


def apa_sentence(row: Mapping[Any, Any], label: str, error: Mapping[Any, Any] | None = None) -> str:
    """The sentence for one `row` of a table, whose ``statistic`` is headed by `label`.

    `error` is the residual row of a classical analysis of variance.
    """
    known = {key: x for key, x in row.items() if isinstance(x, int | float) and not math.isnan(x)}
    name, parts = label.lower(), []
    df_den = known.get("df_den", error["df"] if error and "sum_sq" in known else None)
    if "r" in known:
        parts.append(f"r = {without_zero(format(known['r'], 'z.2f'))}")
    if row.get("ratio_symbol") and {"estimate", "lower", "upper"} <= known.keys():
        ratio, low, high = (
            format(known[key], ".2f" if known[key] >= 0.1 else ".2g")
            for key in ("estimate", "lower", "upper")
        )
        parts.append(
            f"{row['ratio_symbol']} = {ratio}, {100 * known['confidence']:g}% CI [{low}, {high}]"
        )
    if "t" in known or name in ("t", "z"):
        t, df = known.get("t", known.get("statistic")), known.get("df", math.inf)
        parts.append(f"t({_df(df)}) = {t:z.2f}" if math.isfinite(df) else f"z = {t:z.2f}")
    elif "F" in known and df_den is not None and math.isfinite(df_den):
        if name in _MULTIVARIATE and "statistic" in known:
            value = f"{known['statistic']:.{2 if known['statistic'] >= 0.1 else 3}f}"
            parts.append(
                f"{_MULTIVARIATE[name]} = {without_zero(value) if name == 'wilks' else value}"
            )
        parts.append(
            f"F({_df(known.get('df_num', known.get('df', 0)))}, {_df(df_den)}) = {known['F']:.2f}"
        )
    elif "evidence" in row:
        parts.append("adaptive permutation test")
    elif label == "W":
        parts.append(f"W = {without_zero(format(known['statistic'], '.2f'))}")
    elif "statistic" in known or "F" in known:
        first = known.get("df_num", known.get("df"))
        is_chi2 = first is not None and (
            "chi" in name or name in ("wald", "statistic", "x-squared")
        )
        symbol = "χ²" if is_chi2 else label if "statistic" in known else "F"
        degrees = (
            ""
            if first is None
            else f"({', '.join(_df(x) for x in (first, df_den) if x and math.isfinite(x))})"
        )
        parts.append(f"{symbol}{degrees} = {known.get('statistic', known.get('F')):z.2f}")
    shown = apa_pvalue(known.get("pvalue_adj", known["pvalue"]))
    parts.append(f"p {shown}" if shown[0] in "<>" else f"p = {shown}")
    if row.get("remark"):
        parts[-1] += f" ({row['remark']})"
    if "r_squared" in known:
        parts.append(f"R² = {without_zero(format(known['r_squared'], '.2f'))}")
    elif error and "sum_sq" in known:
        share = known["sum_sq"] / (known["sum_sq"] + error["sum_sq"])
        parts.append(f"ηp² = {without_zero(f'{share:.2f}')}")
    if "eta_sq_partial" in known:
        parts.append(f"ηp² = {without_zero(format(known['eta_sq_partial'], '.2f'))}")
    if "cohens_d" in known:
        parts.append(f"d = {known['cohens_d']:z.2f}")
    return ", ".join(parts)
