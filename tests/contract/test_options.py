"""Options are spelt alike in every family, and a misplaced one is answered with advice."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.base.results import Model
from tests.contract.models import CASES, build, finish, make_frame, run
from tests.support import assert_close

FRAME = make_frame()
NUMBERS = FRAME[list("abcde")]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: mv.forest("h ~ a", FRAME, n_trees=9), r"mv.forest\(\).*\.fit\(n_trees=9\)"),
        (lambda: mv.forest("h ~ a", FRAME).fit(ntree=9), "called n_trees="),
        (lambda: mv.hclust("~ a", FRAME, linkage="ward"), r"\.fit\(linkage="),
        (lambda: mv.lmer("a ~ (1 | s)", FRAME, REML=False), r"\.fit\(reml="),
        (lambda: mv.kmeans("~ a", FRAME).fit(k=2), r"mv.kmeans\(\.\.\., k="),
        (lambda: mv.KMeans(NUMBERS, n_clusters=2), "called k="),
        (lambda: mv.mlm("a ~ b", FRAME).fit().get_prediction(use_t=True), r"summary\w*\(use_t="),
        (lambda: mv.mlm("a ~ b", FRAME).fit().anova(type=2), "called typ="),
        (lambda: mv.mlm("a ~ b", FRAME, test="wilks"), r"\.fit\(\)\.anova\(test="),
        (lambda: mv.factanal("~ .", NUMBERS, n_factors=1).fit(rotate=None), "called rotation="),
        (lambda: mv.read_table("unread.csv", sheet_name=1), "called sheet="),
        (lambda: mv.hotelling("a ~ h", FRAME, pared=True), "Did you mean paired="),
        (lambda: mv.plots.box("~ a", FRAME, colour="g"), "Its options are"),
    ],
)
def test_a_misplaced_or_foreign_option(call, advice):
    with pytest.raises(TypeError, match=advice) as refusal:
        call()
    assert isinstance(refusal.value, mv.OptionError)


def test_group_and_groups_are_one_option():
    first, second = (
        mv.cross_cor_test("a ~ b", FRAME, **{name: "g"}) for name in ("group", "groups")
    )
    assert str(first) == str(second)
    assert mv.mds(NUMBERS).fit().plot(groups=FRAME["g"]).axes[0].get_legend()
    with pytest.raises(mv.OptionError, match="one option"):
        mv.plots.box("~ a", FRAME, group="g", groups="g")


@pytest.mark.parametrize(
    ("scale", "unit"),
    [(True, NUMBERS.std()), ("sd", NUMBERS.std()), ("range", np.ptp(NUMBERS, 0)), (None, 1)],
)
def test_scale_has_one_set_of_values(scale, unit):
    assert_close(
        mv.pca(NUMBERS, scale=scale).fit().eigenvalues, mv.pca(NUMBERS / unit).fit().eigenvalues
    )
    assert_close(mv.dist(NUMBERS, scale=scale).condensed, mv.dist(NUMBERS / unit).condensed)


@pytest.mark.parametrize(
    "name", [name for name, case in CASES.items() if case[1] in ("~ {n.all}", "~ {n.two}")]
)
def test_a_bare_frame_stands_for_every_column(name):
    function, _, options, _ = CASES[name]
    function = mv.dist if name == "dist" else function
    bare, spelt = (
        finish(name, function(*given, **options)) for given in ([NUMBERS], ["~ .", NUMBERS])
    )
    assert str(bare.summary()) == str(spelt.summary())


def test_a_bare_covariance_matrix_is_not_taken_for_rows():
    with pytest.raises(mv.OptionError, match="cov="):
        mv.pca(NUMBERS.cov())


@pytest.mark.parametrize("name", CASES)
def test_every_model_takes_a_subset(name):
    def digits(result):
        lines = result.summary().as_csv().splitlines()
        return [line for line in lines if " used" not in line]

    expected = digits(run(name, FRAME[FRAME["s"] != 3]))
    for subset in ("s != 3", (FRAME["s"] != 3).sample(frac=1, random_state=0)):
        result = run(name, FRAME, subset=subset)
        assert "55 used, 5 outside the subset" in " ".join(str(result.summary()).split())
        assert digits(result) == expected


@pytest.mark.parametrize("name", CASES)
def test_a_fit_knows_its_model(name):
    model = build(name, FRAME)
    assert not isinstance(model, Model) or finish(name, model).model is model


def test_a_pickle_from_another_version_says_so():
    pickled = pickle.dumps(mv.mlm("a ~ b", FRAME).fit())
    with pytest.raises(mv.MVModelsError, match=r"written by mvmodels 9\.9\.9"):
        pickle.loads(pickled.replace(mv.__version__.encode(), b"9.9.9"))
    # Version 0.1.0 wrote no stamp: the class, then an instance made from nothing.
    with pytest.raises(mv.MVModelsError, match=r"written by mvmodels 0\.1\.0"):
        pickle.loads(b"\x80\x02cmvmodels.linear.results\nMLMResults\n)\x81.")


def test_compare_ranks_fits_of_several_families():
    mixed = mv.lmer("a ~ b + (1 | s)", FRAME)
    fits = [
        mv.mlm("a ~ b", FRAME).fit(),
        mixed.fit(False),
        mv.fixed_effects("a ~ b", FRAME, "s").fit(),
    ]
    table = mv.compare(fits[0], mixed.fit(), fits[2]).table
    assert list(table.index) == ["b", "b + (1 | s)", "b + units"]
    assert_close(table[["aic", "bic"]], [[fit.aic, fit.bic] for fit in fits])
    system = mv.sur(["b ~ c", "a ~ c"], FRAME).fit(method="iterated")
    assert_close(mv.compare(mv.mlm("a + b ~ c", FRAME).fit(), system).table["delta"], 0, atol=1e-8)
    for fits in (
        [mv.logit(f"h ~ {right}", FRAME).fit() for right in "ab"],
        [mv.gmm("~ a + b", FRAME, k=k, covariance="diag").fit(rng=1) for k in (1, 2)],
    ):
        assert_close(mv.compare(*fits).table["bic"], [fit.bic for fit in fits])


def test_compare_refuses_likelihoods_of_different_things():
    data = FRAME.assign(h=pd.factorize(FRAME["h"])[0])
    with pytest.raises(mv.DataError, match="probability"):
        mv.compare(mv.logit("h ~ a", data).fit(), mv.mlm("h ~ a", data).fit())
    with pytest.raises(mv.DataError, match="same units"):
        mv.compare(*(mv.gmm("~ a", data, k=1, scale=scale).fit(rng=1) for scale in (None, "sd")))
    with pytest.raises(mv.OptionError, match="PCAResults"):
        mv.compare(mv.pca(NUMBERS).fit())
