"""PERMANOVA and Bray-Curtis distances, against vegan."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from tests.support import assert_close, dataset, reference

R = reference("robust")["vegan"]
DUNE = dataset("dune")
SPECIES = DUNE.iloc[:, :30]
LEFT = f"cbind({', '.join(SPECIES)})"


def test_bray_curtis():
    assert_close(mv.dist(SPECIES, "bray-curtis").condensed, R["bray"])
    for model in (mv.hclust, mv.mds):
        assert "Bray-Curtis" in str(model(SPECIES, metric="bray").fit().summary())
    with pytest.raises(mv.DataError, match="negative values in 'x1'"):
        mv.dist([[1, 2], [-1, 3], [0, 1]], "bray")
    with pytest.raises(mv.DataError, match="only zeros"):
        mv.dist([[1, 2], [0, 0], [0, 0]], "bray")


@pytest.mark.parametrize(
    ("case", "right", "options"),
    [
        ("terms", "Management*A1", {"metric": "bray"}),
        ("margin", "Management + A1", {"metric": "bray", "typ": 2}),
        ("euclidean", "Use", {}),
        ("strata", "A1", {"metric": "bray", "strata": "Management"}),
    ],
)
def test_tables(case, right, options):
    table = mv.permanova(f"{LEFT} ~ {right}", DUNE, rng=1, **options).table
    expected = np.array(R[case], dtype=float)
    assert_close(table.iloc[:, :4], expected[:, :4])
    # Four standard errors of a difference between two such p-values near 0.25.
    assert_close(table["pvalue"], expected[:, 4], atol=0.025)


@pytest.mark.parametrize(("center", "rtol"), [("centroid", 1e-8), ("median", 1e-4)])
def test_dispersion(center, rtol):
    result = mv.permanova(f"{LEFT} ~ Management", DUNE, "bray", rng=1)
    test = result.dispersion("Management", center=center)
    # vegan finds its medians with a general optimiser, to about four digits.
    assert_close([test.statistic, test.table["pvalue_f"].iloc[0]], R[center][:2], rtol=rtol)
    assert_close(test.pvalue, R[center][2], atol=0.02)


def test_distances_are_matched_to_rows():
    options = {"n_perm": 99, "rng": 1}
    data = DUNE.assign(A1=DUNE["A1"].where(DUNE.index != 3))
    expected = mv.permanova(f"{LEFT} ~ Use + A1", data, **options).table
    shuffled = mv.dist(SPECIES.sample(frac=1, random_state=0))
    for distances in (shuffled, shuffled.to_frame(), mv.dist(SPECIES).condensed):
        assert_close(
            mv.permanova("~ Use + A1", data, distances=distances, **options).table, expected
        )
    with pytest.raises(mv.DataError, match="lack 0"):
        mv.permanova("~ Use", data, distances=mv.dist(SPECIES[1:]))
    with pytest.raises(mv.FormulaError, match="no left side"):
        mv.permanova("A1 ~ Use", data, distances=shuffled)


@pytest.mark.parametrize("typ", [1, 2, 3])
def test_one_euclidean_response_is_the_anova(typ):
    data = dataset("robust")
    table = mv.permanova("y1 ~ g*arm + x", data, typ=typ, n_perm=9, rng=0).table[:-1]
    expected = mv.mlm("y1 ~ g*arm + x", data).fit().anova(typ=typ).table.loc[table.index]
    assert_close(table[["df", "sum_sq", "F"]], expected[["df", "sum_sq", "F"]])


def test_a_term_that_strata_hold_fixed_is_not_tested():
    result = mv.permanova("y1 + y2 ~ x + arm", dataset("robust"), strata="school", n_perm=19, rng=0)
    assert result.table.loc["arm", "pvalue"] == 1
    assert "cannot test" in result.summary().notes[-1]


def test_it_is_the_answer_for_more_responses_than_rows():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 40))).add_prefix("y")
    data[:6] += 1
    data["g"] = np.repeat(["a", "b"], 6)
    for refused in (mv.manova(". ~ g", data).fit().anova, lambda: mv.hotelling(". ~ g", data)):
        with pytest.raises(mv.DataError, match=r"mv\.permanova"):
            refused()
    assert mv.permanova(". ~ g", data, n_perm=999, rng=0).table.loc["g", "pvalue"] < 0.01


def test_the_sentence_has_the_share_of_the_total(iris):
    test = mv.permanova(". ~ Species", iris, metric="bray-curtis", n_perm=99, rng=1)
    assert test.apa() == "F(2, 147) = 532.74, p = .010, R² = .88"
