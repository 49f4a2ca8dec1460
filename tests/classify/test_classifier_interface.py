"""What all six classifiers share."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.classify.folds import deal_folds
from tests.support import assert_close

OPTIONS = {"tree": {"rng": 0, "cv": 3}, "forest": {"rng": 0, "n_trees": 30}}
GAUSSIAN = ["lda", "qda", "naive_bayes"]
every = pytest.mark.parametrize("name", [*GAUSSIAN, "logit", "tree", "forest"])


def fitted(name, formula, data, **options):
    return getattr(mv, name)(formula, data, **options).fit(**OPTIONS.get(name, {}))


def needs_arguments(member):
    parameters = inspect.signature(member).parameters.values() if inspect.ismethod(member) else ()
    return any(p.default is p.empty and "VAR" not in p.kind.name for p in parameters)


@pytest.fixture
def births():
    return mv.datasets.load("birthwt")


@every
def test_every_member_works_after_pickling_with_odd_names(name, births):
    data = births.rename(columns={"age": "$a_{$", "lwt": "<b>|"})
    data["low"] = data["low"].map({"no": "_no", "yes": r"$\yes$"})
    first = fitted(name, "low ~ `$a_{$` + `<b>|` + race", data)
    fit = pickle.loads(pickle.dumps(first))
    assert fit.predict(data).equals(first.predict(data))
    for member in dir(fit):
        if not member.startswith("_") and not needs_arguments(value := getattr(fit, member)):
            value = value() if inspect.ismethod(value) else value
            if member.startswith("plot"):
                value.draw_without_rendering()
    fit.roc().plot().draw_without_rendering()
    assert max(map(len, fit.summary().as_text().splitlines())) <= 80
    assert "<b>|" not in fit.summary().as_html()


@every
@pytest.mark.parametrize("labels", [(3, 7), (False, True), ("a", "b")])
def test_predictions_are_the_responses_own_labels(name, labels, births):
    births.index = births.index[::-1] * 2
    births["y"] = np.where(births["low"] == "no", *labels)
    fit = fitted(name, "factor(y) ~ age + lwt", births)
    predicted = fit.predict(births)
    assert predicted.dtype == births["y"].dtype
    assert predicted.index.equals(births.index)
    assert fit.classes == list(fit.predict_proba().columns) == list(labels)
    assert fit.confusion(births).error_rate == (predicted != births["y"]).mean()
    new = {"age": [20, np.nan], "lwt": [100, 100]}
    assert fit.predict(new).isna().tolist() == [False, True]
    assert type(fit.predict(new).dropna().tolist()[0]) is type(labels[0])
    assert fit.predict_proba(new).iloc[1].isna().all()
    assert fit.predict({"age": [np.nan], "lwt": [1.0]}).isna().all()


@every
def test_error_rates_say_which_rows_they_are_from(name, births):
    fit = fitted(name, "low ~ age + lwt + smoke", births[::2])
    assert ("out-of-bag" if name == "forest" else "training rows") in str(fit.confusion())
    assert "training rows" in str(fit.confusion(births[::2]))
    assert "training" not in str(fit.confusion(births[1::2]))
    assert "3-fold" in str(fit.confusion(cv=3))
    assert fit.predict_proba(cv=3, rng=5).equals(fit.predict_proba(cv=3, rng=5))


@every
def test_a_single_class_and_an_unseen_level_are_refused(name, births):
    with pytest.raises(mv.DataError, match="single class 'no'"):
        fitted(name, "low ~ age", births[births["low"] == "no"])
    with pytest.raises(mv.DataError, match="'green'"):
        fitted(name, "low ~ age + race", births).predict({"age": [20], "race": ["green"]})


@every
def test_a_constant_predictor_changes_nothing(name, births):
    births["k"] = 0.1
    if name in GAUSSIAN:
        with pytest.warns(mv.MVModelsWarning, match="'k'"):
            fit = fitted(name, "low ~ k + lwt", births)
    else:
        fit = fitted(name, "low ~ k + lwt", births)
    assert_close(fit.predict_proba(), fitted(name, "low ~ lwt", births).predict_proba())


@every
def test_a_class_with_one_row(name, births):
    births.loc[0, "low"] = "lone"
    if name in ("qda", "naive_bayes"):
        told = pytest.raises if name == "qda" else pytest.warns
        with told(mv.DataError if name == "qda" else mv.MVModelsWarning, match="'lone'"):
            fitted(name, "low ~ age + lwt", births)
        return
    proba = fitted(name, "low ~ age + lwt", births).predict_proba(cv=4, rng=0)
    assert proba.loc[0, "lone"] == 0
    assert_close(proba.sum(axis=1), 1)


@every
def test_units_do_not_matter(name, births):
    rescaled = births.assign(age=births["age"] * 2.0**-40, lwt=births["lwt"] + 1e9)
    first, second = (fitted(name, "low ~ age + lwt + smoke", d) for d in (births, rescaled))
    assert_close(second.predict_proba(), first.predict_proba(), rtol=1e-7)


def test_folds_are_stratified():
    classes = np.repeat([0, 1, 2], [50, 13, 7])
    counts = pd.crosstab(classes, deal_folds(classes, 5, np.random.default_rng(0))).to_numpy()
    assert np.ptp(counts, axis=1).max() == 1
    assert np.ptp(counts.sum(axis=0)) == 0


@pytest.mark.parametrize("name", [*GAUSSIAN, "logit"])
def test_leave_one_out_is_a_refit_without_each_row(name, births):
    data, formula = births[::5], "low ~ age + lwt"
    options = {} if name == "logit" else {"priors": [0.4, 0.6]}
    refits = [
        fitted(name, formula, data.drop(row), **options).predict_proba(data.loc[[row]])
        for row in data.index
    ]
    assert_close(fitted(name, formula, data, **options).predict_proba(cv="loo"), pd.concat(refits))


def test_leave_one_out_of_the_only_row_of_a_level_or_class(iris):
    iris["rare"] = iris.index == 70
    proba = mv.lda("Species ~ .", iris).fit().predict_proba(cv="loo")
    without = mv.lda("Species ~ . - rare", iris.drop(70), priors="equal").fit()
    assert_close(proba.loc[70], without.predict_proba(iris).loc[70])
    lone = mv.lda("Species ~ . - rare", iris[:101]).fit().confusion(cv="loo")
    assert lone.class_error.tolist() == [0, 0, 1]


def test_qda_in_metres_and_with_a_singular_class(iris):
    metres = iris.assign(**{name: iris[name] / 100 for name in iris.columns[:4]})
    first, second = (mv.qda("Species ~ .", data).fit() for data in (iris, metres))
    assert_close(second.predict_proba(), first.predict_proba())
    assert_close(first.covariances["setosa"], iris.iloc[:50, :4].cov())
    iris.loc[:49, "Petal.Width"] = 0.2
    with pytest.raises(mv.DataError, match=r"'Petal.Width' is constant in class 'setosa'"):
        mv.qda("Species ~ .", iris).fit()


@pytest.mark.parametrize("name", GAUSSIAN)
def test_a_far_row_gets_probabilities(name, iris):
    far = fitted(name, "Species ~ Petal.Length", iris).predict_proba({"Petal.Length": [1e4]})
    assert far.iloc[0].tolist() == [0, 0, 1]


def test_the_nearest_mean_score_is_lda_with_equal_priors(iris):
    data = iris[20:120]
    fit, equal = (
        mv.lda("Species ~ Sepal.Length + Sepal.Width", data, priors=p).fit()
        for p in (None, "equal")
    )
    assert fit.predict_nearest().equals(equal.predict())
    assert not fit.predict().equals(equal.predict())
    gaps = np.abs(fit.scores()[["LD1"]].to_numpy() - fit.mean_scores["LD1"].to_numpy())
    assert fit.predict_nearest(n_components=1).tolist() == [fit.classes[k] for k in gaps.argmin(1)]


def test_priors_by_name(births):
    fit = mv.lda("low ~ age", births, priors={"yes": 0.9, "no": 0.1}).fit()
    assert fit.priors.to_dict() == {"no": 0.1, "yes": 0.9}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mv.lda("Species ~ .", d, priors=[0.5, 0.5]), "for each of"),
        (lambda d: mv.lda("Species ~ .", d, priors=[0.5, 0.5, 0.5]), "sum to 1"),
        (lambda d: mv.lda("Species ~ .", d, priors={"rose": 1}), "'rose'"),
        (lambda d: mv.lda("Species ~ 1", d), "at least one predictor"),
        (lambda d: mv.qda("Species ~ .", d[::30]).fit(), "too few"),
        (lambda d: mv.lda("Species ~ .", d[::50]).fit(), "too few"),
        (lambda d: mv.lda("Species ~ .", d).fit(shrinkage=1.5), "from 0 to 1"),
        (lambda d: mv.logit("I(Sepal.Length * Petal.Length) ~ Species", d), "not classes"),
        (lambda d: mv.naive_bayes("Species ~ Sepal.Length*Sepal.Width", d), "interaction"),
        (lambda d: mv.lda("Species ~ .", d).fit().confusion(d, cv=5), "not both"),
        (lambda d: mv.lda("Species ~ .", d).fit().confusion(cv=1), "from 2 to 150"),
        (lambda d: mv.lda("Species ~ .", d).fit().predict(threshold=0.3), "two classes"),
        (lambda d: mv.lda("Species ~ .", d).fit().roc(d[:50]), "only 'setosa'"),
        (lambda d: mv.lda("Species ~ Sepal.Width", d).fit().plot_regions(), "two different"),
    ],
)
def test_bad_input_is_named(call, message, iris):
    with pytest.raises(mv.MVModelsError, match=message):
        call(iris)


@pytest.mark.parametrize("model", ["LDA", "QDA", "NaiveBayes", "Tree", "Forest"])
def test_arrays_give_the_same_fit(model, iris):
    name = {"NaiveBayes": "naive_bayes"}.get(model, model.lower())
    x = iris.iloc[:, :4].to_numpy()
    fit = getattr(mv, model)(iris["Species"].to_numpy(), x).fit(**OPTIONS.get(name, {}))
    assert_close(fit.predict_proba(x), fitted(name, "Species ~ .", iris).predict_proba(iris))
