"""Residuals, checks and effect sizes of a fit with ``Error()``."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from tests.support import assert_close, dataset, reference

R = reference("everyday")["aov"]
OBK, OATS = dataset("repeated_obk"), dataset("repeated_oats")


def test_residuals_and_effect_sizes_are_afex():
    fit = mv.aov("score ~ treatment*phase*hour + Error(id/(phase*hour))", OBK).fit()
    assert_close(np.sort(fit.resid["score"]), R["resid"], atol=1e-10)
    assert_close((fit.resid + fit.fittedvalues)["score"], OBK["score"])
    assert_close(fit.effect_sizes(3).table, R["sizes"])
    sequential = fit.effect_sizes().table.drop(columns="stratum")
    assert_close(sequential, fit.effect_sizes(1).table)


def test_a_split_plot():
    fit = mv.aov("Y ~ V*N + Error(B/V)", OATS).fit()
    # From Yates's table: varieties 1786.4, and the errors 15875.3, 6013.3 and 7968.8.
    sizes = fit.effect_sizes().table.loc["V", ["eta_sq_partial", "eta_sq_generalized"]]
    assert_close(sizes, [1786.4 / 7799.7, 1786.4 / 31643.8], 1e-4)
    blocks, plots, within = (
        ax.collections[0].get_offsets().data[:, 1] for ax in fit.plot_diagnostics().axes[::2]
    )
    found = [12 * blocks @ blocks, 4 * plots @ plots, within @ within]
    assert_close(found, [15875.3, 6013.3, 7968.8], 1e-4)


def test_one_row_for_each_id():
    cars = dataset("mtcars").assign(id=range(32))
    fit = mv.aov("mpg ~ factor(cyl)*factor(am) + Error(id)", cars).fit()
    assert_close(fit.repeated(typ=3).table["F"].iloc[1:], R["between"])


def test_ids_that_never_recur():
    with pytest.warns(mv.MVModelsWarning, match="No 'id' occurs at more than one level of 'phase'"):
        fit = mv.aov("score ~ phase + Error(id/phase)", OBK.assign(id=OBK.index)).fit()
    assert "between subjects" in " ".join(fit.anova().summary().notes)


@pytest.mark.parametrize(
    ("fault", "stratum", "assumption"),
    [
        (lambda d, e: 30 * (d["id"] == 3), "id", "No outliers"),
        (lambda d, e: 9 * (d.index == 7), "id:time", "No outliers"),
        (lambda d, e: 5 * e * (d["g"] == 1), "id:time", "Equal variances"),
        (lambda d, e: 5 * e * (d["time"] == "c"), "id:time", "Sphericity"),
        (lambda d, e: np.exp(1.5 * e), "id:time", "Normality: skewness"),
    ],
)
def test_check_finds_a_fault_in_its_stratum(fault, stratum, assumption):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(40), 3)
    data = pd.DataFrame({"id": ids, "g": ids % 2, "time": [*"abc"] * 40})
    data["y"] = 2 * rng.normal(size=40)[ids] + rng.normal(size=120)
    data["z"] = data["y"] + fault(data, rng.normal(size=120))
    fit = mv.aov("cbind(y, z) ~ factor(g)*time + Error(id/time)", data).fit()
    verdicts = fit.check(1, n_sim=500).table["verdict"].to_dict()
    assert verdicts["y", stratum, assumption] == "ok"
    assert verdicts["z", stratum, assumption] == "doubtful"
