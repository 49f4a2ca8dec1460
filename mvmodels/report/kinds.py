"""What a column of numbers holds, which decides how APA style heads and prints it."""

from dataclasses import dataclass

from mvmodels.report.grid import Symbol


@dataclass(frozen=True)
class Kind:
    """A quantity, with its APA symbol and the headings that the symbol may replace.

    A bounded quantity cannot exceed one, so APA style prints it without a leading zero.
    """

    symbol: str = ""
    headings: tuple[str, ...] = ()
    is_bounded: bool = False
    decimals: int = 2


BOUNDED = Kind(is_bounded=True)
# The usual cut-offs for changes in these indices are .010 and .015, so two decimals are too few.
FIT_INDEX = Kind(is_bounded=True, decimals=3)

# A column whose key is listed here has that kind, unless its table declares another.
KINDS = {
    **{key: Kind(Symbol(key)) for key in ("df", "t", "z", "n")},
    "F": Kind(Symbol("F"), ("approx F",)),
    "df_num": Kind(Symbol("df1"), ("num df",)),
    "df_den": Kind(Symbol("df2"), ("den df",)),
    "pvalue": Kind(Symbol("p"), ("p-value",)),
    "pvalue_adj": Kind(Symbol("p (adj.)"), ("adj. p",)),
    "sum_sq": Kind(Symbol("SS"), ("Sum Sq",)),
    "mean_sq": Kind(Symbol("MS"), ("Mean Sq",)),
    **dict.fromkeys(["std_err", "mean_se", "cv_std_err"], Kind(Symbol("SE"), ("Std. Error",))),
    "mean": Kind(Symbol("M"), ("Mean",)),
    "median": Kind(Symbol("Mdn"), ("Median",)),
    "sd": Kind(Symbol("SD"), ("SD", "Std. Dev.")),
    "lower": Kind(Symbol("LL")),
    "upper": Kind(Symbol("UL")),
    "cohens_d": Kind(Symbol("d"), ("Cohen's d",)),
    "mahalanobis_d": Kind(Symbol("D")),
    "chisq": Kind("χ²", ("Chisq", "Chi-square", "Chi-squared", "X-squared")),
    "t_squared": Kind(Symbol("T²"), ("T-squared",)),
    "pillai": Kind(Symbol("V"), ("Pillai",)),
    "wilks": Kind("Λ", ("Wilks",), is_bounded=True),
    "mauchly": Kind(Symbol("W"), ("Mauchly W",), is_bounded=True),
    "r": Kind(Symbol("r"), is_bounded=True),
    **dict.fromkeys(["rsquared", "r_squared"], Kind(Symbol("R²"), ("R-squared",), is_bounded=True)),
    "rsquared_adj": Kind(Symbol("Adj. R²"), ("Adj. R-squared",), is_bounded=True),
    "eta_sq_partial": Kind("ηp²", ("partial",), is_bounded=True),
    "eta_sq_generalized": Kind("ηG²", ("generalised",), is_bounded=True),
    **dict.fromkeys(["correlation", "loading", "proportion", "item_rest", "silhouette"], BOUNDED),
    **dict.fromkeys(["alpha_if_dropped", "omega", "ave", "fmi"], BOUNDED),
    **dict.fromkeys(["fit_index", "cfi", "rmsea", "srmr"], FIT_INDEX),
    **dict.fromkeys(["delta_cfi", "delta_rmsea", "delta_srmr"], FIT_INDEX),
    "delta_chisq": Kind("Δχ²", ("Chisq",)),
    **dict.fromkeys(["auc", "sensitivity", "specificity", "prior", "power", "error_rate"], BOUNDED),
    **dict.fromkeys(["epsilon_gg", "hat_diag", "share_of_trace", "share", "cumulative"], BOUNDED),
    **dict.fromkeys(["Uniqueness", "Communality", "Proportion", "Cumulative"], BOUNDED),
}


def kind_of_statistic(name: str) -> Kind:
    """The kind of a test statistic, from the name that its table gives it, such as "Wilks"."""
    matches = (kind for key, kind in KINDS.items() if name == key or name in kind.headings)
    return next(matches, Kind())


def apa_heading(kind: Kind, heading: str, is_default: bool) -> str:
    """The kind's symbol, unless the table has renamed the column as something else."""
    if kind.symbol and (is_default or heading in kind.headings):
        return kind.symbol
    # A t column that is headed "z" keeps that heading, in italics.
    return Symbol(heading) if heading in ("z", "df", "r", "D", "F", "W") else heading
