import pytest

import mvmodels as mv
from tests.support import assert_close


def test_tidy_coefficients_of_every_family(mtcars):
    sleep = mv.datasets.load("sleepstudy")
    for fit in (
        mv.mlm("mpg + hp ~ wt + qsec", mtcars).fit(),
        mv.logit("gear ~ mpg", mtcars).fit(),
        mv.sur(["mpg ~ wt", "hp ~ qsec + wt"], mtcars).fit(),
        mv.lmer("Reaction ~ Days + (1 | Subject)", sleep).fit(),
    ):
        frame = fit.tidy(alpha=0.1)
        frame = frame.set_index([name for name in ("response", "term") if name in frame])
        assert_close(frame[["lower", "upper"]], fit.conf_int(0.1).loc[frame.index])
        assert_close(frame["estimate"], frame[["lower", "upper"]].mean(axis=1))
        assert_close(frame["statistic"], frame["estimate"] / frame["std_err"])


def test_tidy_loadings_and_glance(mtcars):
    fit = mv.pca(mtcars).fit()
    assert (
        fit.tidy().set_index(["variable", "dimension"])["loading"]["hp", "PC2"]
        == fit.loadings.loc["hp", "PC2"]
    )
    line = mv.mlm("mpg ~ wt", mtcars).fit()
    assert_close(line.glance()[["nobs", "rsquared", "aic"]], [[32, line.rsquared["mpg"], line.aic]])


def test_models_side_by_side(mtcars):
    both = mv.mlm("mpg + qsec ~ wt + disp", mtcars).fit()
    table = mv.summary_col({"small": both.update("mpg ~ wt"), "large": both})
    assert list(table.table) == ["small", "large mpg", "large qsec"]
    assert_close(table.table.loc["disp", "std_err"].iloc[1:], both.bse.loc["disp"])
    lines = [line.split() for line in table.as_text(digits=1).splitlines()]
    assert lines[3:5] == [["wt", "-5.3***", "-3.4**", "1.8**"], ["(0.6)", "(1.2)", "(0.6)"]]
    assert "*" not in table.as_latex(stars=False)
    with pytest.raises(mv.OptionError, match="PCAResults"):
        mv.summary_col([mv.pca(mtcars).fit()])
