"""The public call, which loads scikit-learn only when it is made."""

from collections.abc import Callable
from typing import Any

from mvmodels.base.calls import take_in
from mvmodels.formula.parser import require_text


def as_estimator(model: Callable[..., Any], formula: str = "~ .", **options: Any) -> Any:
    """One of our models as an estimator for scikit-learn's pipelines and searches.

    Classifiers have ``predict`` and ``predict_proba``, regressions ``predict``, and components and
    factors ``transform``. After ``fit``, our own result is in ``results_``. The ``fit`` of `mlm`,
    `lmer` and `logit` takes ``sample_weight``.

    Parameters
    ----------
    model : function
        `lda`, `qda`, `naive_bayes`, `logit`, `tree`, `forest`, `mlm`, `lmer`, `pca` or `factanal`.
    formula : str
        In ``fit(X, y)``, ``y`` is called by the formula's left side, if it has one. A frame ``y``
        is matched to it by name. The columns of an array ``X`` are called x1, x2 and so on.
    **options
        Those of the model and of its ``fit``. Each is a parameter that a search can vary. `pca`
        also takes ``n_components``. `tree` and `forest` take ``task``, ``"classification"`` or
        ``"regression"``; without it, labels and a few whole numbers are classes.

    Returns
    -------
    sklearn.base.BaseEstimator

    Examples
    --------
    >>> import mvmodels as mv
    >>> from sklearn.model_selection import cross_val_score
    >>> iris = mv.datasets.load("iris")
    >>> lda = mv.as_estimator(mv.lda, "Species ~ .")
    >>> print(cross_val_score(lda, iris.iloc[:, :4], iris["Species"]).mean().round(2))
    0.98
    """
    from mvmodels.interop.estimators import adapter_for, names_used_by

    require_text(formula := take_in(formula))
    return adapter_for(model)(model, formula, names_used_by(formula, {})).set_params(**options)
