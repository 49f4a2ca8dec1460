"""Symbols, leading zeros, stars and notes in tables for a paper."""

import docx
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.report.advice import without_python_advice
from mvmodels.report.summary import Summary, Table


def apa_rows(table):
    return [line.split() for line in table.as_text(style="apa").splitlines()]


def test_effect_sizes_are_not_headed_as_statistics(iris):
    rows = apa_rows(mv.manova(". ~ Species", iris).fit().effect_sizes())
    assert rows[2][:4] == ["ηp²", "(Pillai)", "ηp²", "(Wilks)"]
    assert rows[3] == ["Species", ".60", ".85", ".94", ".97"]
    assert rows[-1] == ["Species", ".62", ".40", ".94", ".93"]


@pytest.mark.parametrize(
    ("key", "options", "printed"),
    [
        ("delta_cfi", {"headers": {"delta_cfi": "CFI"}}, ["CFI", ".250"]),
        ("rsquared", {}, ["R²", ".25"]),
        ("statistic", {"headers": {"statistic": "Wilks"}}, ["Λ", ".25"]),
        ("statistic", {"headers": {"statistic": "Pillai"}}, ["V", "0.25"]),
        ("t", {"headers": {"t": "z"}}, ["z", "0.25"]),
        ("F", {"headers": {"F": "pseudo-F"}}, ["pseudo-F", "0.25"]),
        ("estimate", {"headers": {"estimate": "Wilks"}}, ["Wilks", "0.25"]),
        ("estimate", {"title": "Loadings"}, ["Estimate", "0.25"]),
        ("rsquared", {"headers": None}, ["rsquared", "0.25"]),
        ("mean", {"headers": None, "kinds": "correlation"}, ["mean", ".25"]),
        ("lower", {"kinds": {"lower": "correlation"}}, ["LL", ".25"]),
    ],
)
def test_the_kind_decides_symbol_and_zero(key, options, printed):
    header, row = apa_rows(Table(pd.DataFrame({key: [0.25]}), show_index=False, **options))[-2:]
    assert [*header, *row] == printed


def test_correlations_and_loadings_have_no_leading_zero(iris):
    measures = iris.iloc[:, :4]
    assert " .87" in mv.corr("~ .", measures).as_text(style="apa")
    assert apa_rows(mv.cor_test("mpg ~ wt", mv.datasets.load("mtcars")))[-1] == [
        "-.87",
        "-.93",
        "-.74",
    ]
    for fit in (mv.pca(measures).fit(), mv.factanal("~ .", measures, n_factors=1).fit()):
        (loadings,) = (t for t in fit.summary().tables if "loadings" in t.title.lower())
        assert "0." not in loadings.as_text(style="apa")


@pytest.mark.parametrize(("pvalue", "in_r", "in_apa"), [(0.001, "***", "**"), (0.05, "*", ".050")])
def test_stars_at_a_cut_point_follow_the_legend(pvalue, in_r, in_apa):
    table = Table(pd.DataFrame({"pvalue": [pvalue]}), stars="pvalue")
    assert table.as_text().splitlines()[1].split()[-1] == in_r
    assert table.as_text(style="apa", stars=True).splitlines()[1].split()[-1] == in_apa


def test_stars_in_a_correlation_matrix_have_a_legend(mtcars):
    matrix = mv.corr("~ mpg + wt", mtcars)
    assert matrix.as_text(style="apa").endswith("*** p < .001.")
    assert "Signif. codes" in matrix.as_text()


def test_no_correction_is_the_univariate_test():
    data = mv.datasets.load("obrien_kaiser")
    tests = mv.mlm("cbind(pre.1, post.1, fup.1) ~ treatment", data).fit().repeated("phase")
    assert tests.apa("phase", univariate="none").startswith("F(2, 26) = ")


@pytest.mark.parametrize(
    ("note", "kept"),
    [
        ("Too large. check() says how much, and anova(typ=2) helps.", "Too large."),
        ("k was chosen by silhouette; see choose_k().", "k was chosen by silhouette."),
        ("Row 3 is an outlier: see outlier_test(). It is far.", "Row 3 is an outlier. It is far."),
        ("EM did not converge. Raise max_iter.", "EM did not converge."),
        ("Dropped 2 subjects. mv.lmer can use them.", "Dropped 2 subjects."),
        ("Wald's test. It omits 'bs(x, df=3)' and 'a. f()'.", None),
        ("Unbalanced. The test of factor(cyl) is approximate; p = 0.2.", None),
    ],
)
def test_only_advice_is_removed(note, kept):
    assert without_python_advice(note) == (kept or note)


def test_advice_is_for_the_screen(tmp_path):
    table = Table(pd.DataFrame({"a": [1]}), notes=["Few rows. Pass cv=10."])
    summary = Summary("", [table], ["Unequal variances. See check()."])
    summary.save(tmp_path / "t.docx")
    word = " ".join(each.text for each in docx.Document(str(tmp_path / "t.docx")).paragraphs)
    for text in (summary.as_text(style="apa"), summary.as_latex(), word):
        assert "Few rows." in text
        assert "Unequal variances." in text
        assert "cv=" not in text
        assert "check()" not in text
    assert "Pass cv=10." in summary.as_text()
    assert "See check()." in summary.as_html()


def test_the_two_bics_of_a_factor_fit_are_told_apart(iris):
    fit = mv.factanal("~ . - Species", iris, n_factors=1).fit()
    printed = " ".join(str(fit.summary()).split())
    assert f"Relative BIC: {fit.bic:.2f} (chi-square - df log n)" in printed
    assert "BIC = -2 log-lik + K log n" in str(mv.compare(fit))


def test_attributes_are_named_only_on_the_screen():
    fit = mv.cfa("f =~ x1 + x2 + x3 + x4", mv.datasets.load("holzinger")).fit(estimator="mlm")
    wide = mv.pca("~ .", mv.datasets.load("bfi").filter(regex=r"\d")).fit()
    for summary in (fit.summary(), wide.summary()):
        assert "attributes" in summary.as_text()
        assert "attributes" not in summary.as_text(style="apa") + summary.as_latex()


def test_each_panel_of_a_triangle_starts_at_its_diagonal(tmp_path):
    found = mv.corr("~ .", mv.datasets.load("bfi").filter(regex=r"\d"))
    found.save(tmp_path / "t.docx")
    tables = docx.Document(str(tmp_path / "t.docx")).tables
    word = [[[cell.text for cell in row.cells] for row in table.rows] for table in tables]
    latex = [
        [[cell.strip() for cell in line.split("&")] for line in part.splitlines() if "&" in line]
        for part in found.summary().as_latex().split(r"\begin{tabular}")[1:]
    ]
    for panels in (word, latex):
        assert len(panels) > 1
        for header, first, *rest in panels:
            assert first[:2] == [header[1], "1.000"]
            assert [row[0] for row in rest] == list(found.table.loc[first[0] :].index[1:])
    assert not set(str(found).splitlines()) & set(found.table.index)


def test_a_percentage_keeps_its_leading_zero(iris):
    text = mv.missingness(iris).summary().as_markdown(style="apa")
    assert " 0.0%" in text
    assert " .0%" not in text
