"""scikit-learn's interface over a formula and a model."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from mvmodels.base.calls import options_of, refuse_unknown
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted, listing
from mvmodels.base.options import check_count, choose
from mvmodels.formula.frames import frame_of
from mvmodels.formula.responses import read_responses
from mvmodels.formula.scope import Scope
from mvmodels.formula.tokens import quote, spell, split, tokenize


class _Adapter(BaseEstimator):
    """The base of the estimators.

    `callers_names` holds the user's objects that the formula uses.
    """

    _own_options: tuple[str, ...] = ()

    def __init__(
        self, model: Any, formula: str, callers_names: Mapping[str, Any], **options: Any
    ) -> None:
        self.model, self.formula, self.callers_names = model, formula, callers_names
        self._options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The model, the formula and the options that were given."""
        return {
            "model": self.model,
            "formula": self.formula,
            "callers_names": self.callers_names,
            **self._options,
        }

    def set_params(self, **options: Any) -> Self:
        """Change the formula, or any option of the model or of its fit."""
        for name in {"model", "formula", "callers_names"} & set(options):
            setattr(self, name, options.pop(name))
            if name == "formula":
                self.callers_names = names_used_by(self.formula, self.callers_names)
        known = [
            *options_of(self.model)[2:],
            *options_of(self.model.__self__.fit),
            *self._own_options,
        ]
        refuse_unknown("This estimator", options, known)
        self._options = self._options | options
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._options.get("missing") != "raise"
        return tags

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"as_estimator({self.model.__self__.__name__}, {self.formula!r}{options})"

    def _fit(self, x: Any, y: Any, **row_options: Any) -> None:
        frame, formula = _features(x), self.formula
        self.n_features_in_, self._columns = frame.shape[1], frame.columns
        if hasattr(x, "columns"):
            self.feature_names_in_ = np.asarray(frame.columns, dtype=object)
        if not isinstance(self, Scorer):
            if y is None:
                raise DataError("This estimator requires y to be passed, but the target y is None.")
            y = y if hasattr(y, "__len__") else np.asarray(y)
            formula, frame = self._with_responses(frame, y)
        options = {name: x for name, x in self._options.items() if name not in self._own_options}
        if (sample_weight := row_options.pop("sample_weight", None)) is not None:
            options["weights"] = self._weights(sample_weight, len(frame))
        refuse_unknown("fit()", row_options, [])
        of_model = {name: options.pop(name) for name in options_of(self.model) if name in options}
        # A formula looks up names in its caller's scope, so make a caller that has the user's
        # names.
        call = eval(
            "lambda *_given, **_options: _given[0](*_given[1:], **_options)",
            dict(self.callers_names),
        )
        self.results_ = call(self.model, formula, frame, **of_model).fit(**options)

    def _weights(self, sample_weight: Any, n_rows: int) -> np.ndarray:
        """As everywhere in scikit-learn, they are matched to the rows by position."""
        if "weights" not in options_of(self.model):
            raise OptionError(
                f"{self.model.__self__.__name__} takes no weights, so sample_weight cannot be "
                "used. mlm, lmer and logit take them."
            )
        if self._options.get("weights") is not None:
            raise OptionError("Give either weights= or sample_weight=, not both.")
        weights = np.asarray(sample_weight)
        return weights if weights.ndim else np.full(n_rows, weights)

    def _with_responses(self, frame: pd.DataFrame, y: Any) -> tuple[str, pd.DataFrame]:
        """The formula to fit, and the features with the responses beside them."""
        left, *right = split(tokenize(self.formula), "~")
        responses = read_responses(left, lambda name: False) if left else ()
        names = [variable.label for variable in responses]
        given = list(map(str, y.columns if hasattr(y, "columns") else ()))
        if not left:
            width = np.shape(y)[1] if np.ndim(y) == 2 else 1
            names = given or ([f"y{k + 1}" for k in range(width)] if width > 1 else ["y"])
        if not names or any(variable.code != quote(variable.label) for variable in responses):
            raise FormulaError(
                "The left side must be a name for y, or cbind(a, b) for several. To transform y, "
                "use scikit-learn's TransformedTargetRegressor."
            )
        values = pd.DataFrame(y).set_axis(frame.index) if len(y) == len(frame) else None
        if values is None or values.shape[1] != len(names):
            raise DataError(f"y must have {counted(len(frame), 'row')} of {listing(names)}.")
        self._is_flat, self._order = np.ndim(y) == 1, list(range(len(names)))
        if sorted(given) == sorted(names):
            self._order = [names.index(name) for name in given]
            values = values.set_axis(given, axis=1)[names]
        renamed = []
        for name, (_, column) in zip(names, values.items(), strict=True):
            # A column of X with the response's name and values is the response. With other values
            # it is a feature, and the response is renamed.
            if name in frame and _has_same_values(frame[name], column):
                frame = frame.drop(columns=name)
            while name in frame or name in renamed:
                name += "_"
            renamed.append(name)
        formula = self.formula
        if renamed != names or not left:
            formula = " ~ ".join([f"cbind({', '.join(map(quote, renamed))})", *map(spell, right)])
        return formula, pd.concat([frame, values.set_axis(renamed, axis=1)], axis=1)

    def _new(self, x: Any) -> pd.DataFrame:
        check_is_fitted(self, "results_")
        frame = _features(x)
        if hasattr(x, "columns") and hasattr(self, "feature_names_in_"):
            return frame
        if frame.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return frame.set_axis(self._columns, axis=1)

    def _predict_numbers(self, x: Any) -> np.ndarray:
        means = np.asarray(self._predict(x), dtype=float)
        return means.ravel() if self._is_flat else means.reshape(len(means), -1)[:, self._order]

    def _predict(self, x: Any) -> Any:
        new = self._new(x)
        return self.results_.predict(new)


def names_used_by(formula: Any, earlier: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `earlier` names, and those of the caller that `formula` needs besides.

    They are captured now, since they are out of scope when `fit` is called.
    """
    scope, tokens = Scope(earlier), tokenize(formula) if isinstance(formula, str) else []
    for token, following in zip(tokens, [*tokens[1:], *tokens[:1]], strict=True):
        if token.kind == "name":
            is_called = following.text == "(" and "." not in token.name
            scope.find(token.name.partition(".")[0], called=is_called)
    return earlier if scope.used.keys() == earlier.keys() else scope.used


def _features(x: Any) -> pd.DataFrame:
    if sparse.issparse(x):
        raise DataError("X is sparse, which is not supported. Convert it with .toarray().")
    is_bare = hasattr(x, "__array__") and not hasattr(x, "__len__")
    return frame_of(np.asarray(x) if is_bare else x)


def _has_same_values(first: pd.Series, second: pd.Series) -> bool:
    a, b = (each.astype(object).where(each.notna(), None).to_numpy() for each in (first, second))
    return a.shape == b.shape and bool(np.all(a == b))


class Regressor(RegressorMixin, _Adapter):
    """A regression."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the formula to `X`, with `y` as its left side."""
        self._fit(X, y, sample_weight=sample_weight)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The fitted means, in the shape of `y`."""
        return self._predict_numbers(X)


class Classifier(ClassifierMixin, _Adapter):
    """A classifier, whose `classes_` are sorted as scikit-learn expects."""

    def fit(self, X: Any, y: Any, **row_options: Any) -> Self:
        """Fit the formula to `X`, with `y` as its left side."""
        if y is None:
            self._fit(X, y)
        labels = np.asarray(y).ravel()
        self.classes_ = np.unique(labels[~pd.isna(labels)])
        self._fit(X, pd.Categorical(labels, self.classes_), **row_options)
        return self

    @available_if(lambda self: getattr(self, "_estimator_type", "") != "regressor")
    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of `classes_`."""
        new = self._new(X)
        return (
            self.results_.predict_proba(new)
            .reindex(columns=self.classes_, fill_value=0.0)
            .to_numpy()
        )

    def predict(self, X: Any) -> np.ndarray:
        """The predicted classes."""
        predicted = self._predict(X)
        if predicted.isna().any():
            raise DataError("Some rows of X have missing values. Put an imputer before this step.")
        return self.classes_[pd.Index(self.classes_).get_indexer(np.asarray(predicted))]


class WeightedClassifier(Classifier):
    """A classifier that takes weights. scikit-learn finds that out from the signature of `fit`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **row_options: Any) -> Self:
        """Fit the formula to `X`, with `y` as its left side."""
        return super().fit(X, y, sample_weight=sample_weight, **row_options)


class TreeLearner(Classifier):
    """A tree or a forest, which classifies or regresses as its response requires."""

    _own_options = ("task",)

    @property
    def _estimator_type(self) -> str:
        if hasattr(self, "results_"):
            return "classifier" if hasattr(self, "classes_") else "regressor"
        return "regressor" if self._options.get("task") == "regression" else "classifier"

    def __sklearn_tags__(self) -> Any:
        if self._estimator_type == "classifier":
            return super().__sklearn_tags__()
        return Regressor(self.model, self.formula, {}, **self._options).__sklearn_tags__()

    def fit(self, X: Any, y: Any, **row_options: Any) -> Self:
        """Fit the formula to `X`, with `y` as its left side."""
        values = np.asarray(y)
        is_few = values.ndim == 1 and len(pd.unique(values)) <= max(2, np.sqrt(len(values)))
        has_classes = values.dtype.kind not in "iuf" or (is_few and not np.any(values % 1))
        task = self._options.get("task") or ("classification" if has_classes else "regression")
        if choose("task", task, ["classification", "regression"]) == "classification":
            return super().fit(X, y, **row_options)
        if hasattr(self, "classes_"):
            del self.classes_
        self._fit(X, y, **row_options)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The predicted classes or means."""
        return super().predict(X) if hasattr(self, "classes_") else self._predict_numbers(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy, or R²."""
        mixin = ClassifierMixin if hasattr(self, "classes_") else RegressorMixin
        return mixin.score(self, X, y, sample_weight)


class Scorer(TransformerMixin, _Adapter):
    """Principal components or factors, as new columns."""

    _own_options = ("n_components",)

    def fit(self, X: Any, y: Any = None, **row_options: Any) -> Self:
        """Fit the formula to `X`."""
        self._fit(X, None, **row_options)
        names, count = self.results_.loadings.columns, self._options.get("n_components")
        self._names = (
            names if count is None else names[: check_count("n_components", count, 1, len(names))]
        )
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores."""
        new = self._new(X)
        return self.results_.scores(new)[self._names].to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the scores."""
        return np.asarray(self._names, dtype=object)


_ADAPTERS: dict[str, type[_Adapter]] = {
    **dict.fromkeys(["LDA", "QDA", "NaiveBayes"], Classifier),
    "Logit": WeightedClassifier,
    **dict.fromkeys(["MLM", "MANOVA", "MixedLM"], Regressor),
    **dict.fromkeys(["Tree", "Forest"], TreeLearner),
    **dict.fromkeys(["PCA", "FactorAnalysis"], Scorer),
}


def adapter_for(model: Callable[..., Any]) -> type[_Adapter]:
    """The kind of estimator that a model makes."""
    if (name := getattr(getattr(model, "__self__", None), "__name__", None)) not in _ADAPTERS:
        raise OptionError(
            "as_estimator takes one of the functions lda, qda, naive_bayes, logit, tree, forest, "
            "mlm, lmer, pca and factanal, as in mv.as_estimator(mv.lda, 'y ~ .')."
        )
    return _ADAPTERS[name]
