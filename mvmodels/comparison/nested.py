"""One `anova` function for every family whose models nest."""

from typing import Any

from mvmodels.base.calls import options_of, refuse_unknown
from mvmodels.base.errors import OptionError
from mvmodels.base.results import Results, TableResult


def anova(*results: Results, **options: Any) -> TableResult:
    """Compare nested models, each with the one before it.

    Parameters
    ----------
    *results
        Two or more fits of one kind, on the same rows and responses, in either order of size.
    **options
        For linear models, ``test`` (``"pillai"``, ``"wilks"``, ``"hotelling-lawley"``,
        ``"roy"`` or ``"all"``) and ``method`` as in `MLMResults.anova`; fits with a robust
        ``cov_type`` get Wald's test on the covariance of the largest. Logit and mixed models get
        the likelihood-ratio test; for mixed models ``refit=True`` or ``False`` says whether REML
        fits are refitted by ML, and a linear model of one response may be the smallest. Fits
        from `factanal` and `cfa` get that test too, and take no options.

    Returns
    -------
    TableResult
        Its ``table`` has a row for each model, in the order given.

    Examples
    --------
    >>> import mvmodels as mv
    >>> plastic = mv.datasets.load("plastic")
    >>> full = mv.mlm("cbind(tear, gloss, opacity) ~ rate*additive", plastic).fit()
    >>> table = mv.anova(full, full.update(". ~ rate"), test="wilks").table
    >>> print(table["pvalue"].iloc[1].round(5))
    0.04989
    """
    for position, result in enumerate(results, start=1):
        if not isinstance(result, Results):
            raise OptionError(
                f"anova compares fitted models, but argument {position} is of type "
                f"{type(result).__name__}. Call .fit() on a model first, and give options by name."
            )
    if len(results) < 2:
        raise OptionError(
            "anova compares two or more fitted models. For the terms of one, call its .anova()."
        )
    leader = next((type(result) for result in results if result._admits_linear), type(results[0]))
    kinds = {type(result)._compare_nested.__qualname__ for result in results}
    if len(kinds) > 1 and not leader._admits_linear:
        names = " and ".join(dict.fromkeys(type(result).__name__ for result in results))
        raise OptionError(f"anova compares models of one kind; got {names}.")
    is_robust = any(getattr(each, "cov_type", "nonrobust") != "nonrobust" for each in results)
    if leader._admits_linear and is_robust:
        raise OptionError("A likelihood-ratio test cannot follow cov_type. Fit without it.")
    if leader._compare_nested.__qualname__ == Results._compare_nested.__qualname__:
        options = {}
    own = options_of(leader._compare_nested.__func__)[1:]  # type: ignore[attr-defined]
    refuse_unknown("anova() of these models", options, own)
    return leader._compare_nested(results, **options)
