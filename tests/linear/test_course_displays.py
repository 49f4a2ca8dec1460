"""What a first course prints beside the tests."""

import numpy as np
from matplotlib.contour import ContourSet

import mvmodels as mv
from tests.support import assert_close, assert_printed

FILM = "cbind(tear, gloss, opacity) ~ rate"


def test_a_one_way_layout_shows_its_totals(iris):
    fit = mv.manova(". ~ Species", iris).fit()
    assert_close(fit.sscp_table().table.loc["Total (149 df)"], 149 * iris.iloc[:, :4].cov())
    assert "Between (2 df)" in str(fit.summary())
    one = fit.update("Sepal.Length ~ .")
    assert "Total 149 102.17" in " ".join(str(one.anova()).split())
    assert list(one.anova().table.index) == ["Species", "Residuals"]
    assert "Residual SD: 0.51479" in " ".join(str(one.summary()).split())


def test_bartletts_chi_square(plastic):
    small, full = (mv.mlm(FILM + more, plastic).fit() for more in ("", "*additive"))
    wilks = mv.anova(small, full, test="wilks").table["statistic"].iloc[1]
    for fits in ([small, full], [full, small]):
        row = mv.anova(*fits, test="lr").table.iloc[1]
        assert_close(
            row[["ratio", "statistic", "df"]], [-20 * np.log(wilks), -15 * np.log(wilks), 6]
        )


def test_the_covariances_of_one_prediction(plastic):
    fit = mv.mlm(FILM, plastic).fit()
    prediction = fit.get_prediction({"rate": "High"})
    assert_printed(prediction.cov().loc["tear", "gloss"], "0.003994444")
    assert_close(prediction.cov(0, obs=True), 1.1 * fit.cov_resid)


def test_one_coefficient_across_the_responses(plastic):
    draws = mv.mlm(FILM, plastic).fit().bootstrap(200, rng=1)
    corr = draws.corr("rate[T.High]")
    assert list(corr.index) == ["tear", "gloss", "opacity"]
    assert_close(corr, np.corrcoef(draws.replicates[:, 1].T))
    assert len(draws.plot_pairs("rate[T.High]").findobj(ContourSet)) == 3
