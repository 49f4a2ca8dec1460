import csv
import io
import sys
import zipfile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.report.numbers import format_column
from mvmodels.report.summary import Table


@pytest.mark.parametrize(
    ("values", "style", "cells"),
    [
        ([5950.9061, 7.55427], "auto", ["5950.906", "7.554"]),
        ([6.49, 0.59], "auto", ["6.49", "0.59"]),
        ([3, 14, np.nan], "auto", ["3", "14", ""]),
        ([12345.678, 3.2e-9], "auto", ["12346", "3.200e-09"]),
        ([-0.0001, np.inf], 2, ["0.00", "Inf"]),
        ([0.0030341, 3.26e-6, 1e-20], "pvalue", ["0.003034", "3.26e-06", "< 2e-16"]),
        ([0.256], "percent", ["25.6%"]),
    ],
)
def test_numbers(values, style, cells):
    assert format_column(values, style) == cells


def test_a_wide_table_wraps_without_cutting_names():
    names = [f"a_rather_long_name_{j}" for j in range(9)]
    text = Table(pd.DataFrame(np.eye(9), names, names)).as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert all(text.count(name) >= 2 for name in names)


@pytest.fixture
def awkward():
    return Table(pd.DataFrame({"<b>|%_$": [-1.5, 1 / 3]}, index=["=1+1", "[a]`&"]), "T")


def test_html_escapes(awkward):
    assert "&lt;b&gt;|%_$" in awkward.as_html()
    assert "<b>" not in awkward.as_html()


def test_markdown_escapes(awkward):
    assert r"|  | &lt;b&gt;\|%\_\$ |" in awkward.as_markdown()


def test_latex_escapes(awkward):
    assert r"\textless{}b\textgreater{}\textbar{}\%\_\$" in awkward.as_latex()
    assert r"{}[a]\textasciigrave{}\& & 0.3333 \\" in awkward.as_latex()


def test_csv_is_exact_and_inert(awkward):
    rows = list(csv.reader(io.StringIO(awkward.as_csv())))
    assert rows[2:] == [["'=1+1", "-1.5"], ["[a]`&", repr(1 / 3)]]


def test_summary_is_ascii_and_fits(plastic):
    for family in (mv.mlm, mv.manova):
        text = str(family("cbind(tear, gloss, opacity) ~ rate*additive", plastic).fit().summary())
        assert text.isascii()
        assert max(map(len, text.splitlines())) <= 80
        assert "Note" not in text


def test_printing_survives_a_cp1252_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(Table(pd.DataFrame({"λé": [1]})), flush=True)
    assert b"\\u03bb\xe9" in sys.stdout.buffer.getvalue()


@pytest.fixture
def tests(plastic):
    return mv.mlm("cbind(tear, gloss) ~ rate", plastic).fit().anova("wilks")


def cells_of(text, label):
    return next(line for line in text.splitlines() if line.startswith(label)).split()[1:]


def test_digits_stars_and_caption(tests):
    text = tests.as_text(digits=1, stars=False, caption="Film")
    assert cells_of(text, "rate") == ["1", "0.4", "11.3", "2", "17", "<", "0.001"]
    assert text.startswith("Film\n")
    assert "*" not in text


def test_apa_tables(tests):
    assert cells_of(tests.as_text(style="apa"), "rate") == [
        "1",
        ".43",
        "11.32",
        "2",
        "17",
        "<",
        ".001",
    ]
    assert "<em>F</em>" in tests.as_html(style="apa")
    small = Table(pd.DataFrame({"estimate": [12.3456, 0.0004]})).as_text(style="apa")
    assert small.split()[2::2] == ["12.35", "0.0004"]


def test_apa_sentences(tests, mtcars):
    fit = mv.mlm("mpg ~ factor(cyl)", mtcars).fit()
    assert tests.apa("rate") == "Wilks' Λ = .43, F(2, 17) = 11.32, p < .001"
    assert fit.anova().apa() == "F(2, 29) = 39.70, p < .001, ηp² = .73"
    assert fit.pairwise("cyl", "tukey").apa("6 - 8") == "t(29) = 3.11, p = .011, d = 1.44"
    assert mv.chisq_test("~ am + vs", mtcars).apa() == "χ²(1) = 0.35, p = .556"
    assert mv.cor_test("mpg ~ qsec", mtcars).apa() == "r = .42, t(30) = 2.53, p = .017"
    with pytest.raises(mv.OptionError, match="Did you mean 'rate'"):
        tests.apa("rte")


def test_latex_sets_numbers_and_floats(tests):
    latex = tests.as_latex(caption="Tear & gloss", label="tab:film", booktabs=True)
    for piece in (
        r"\caption{Tear \& gloss}\label{tab:film}",
        r"\toprule",
        r"$\sim$ rate",
        r"$<2\times10^{-16}$",
    ):
        assert piece in latex
    assert "rule" not in tests.as_latex()
    with pytest.raises(mv.OptionError, match="plain name"):
        tests.as_latex(label="}\\input{x")


def test_a_wide_and_long_table_loses_nothing_in_latex():
    frame = pd.DataFrame(np.arange(1000, 3000).reshape(80, 25) + 0.5).add_prefix("column")
    latex = Table(frame, headers=None).as_latex()
    assert all(f" {value} " in latex for value in frame.to_numpy().ravel())
    assert max(line.count("&") for line in latex.splitlines()) <= 9
    assert max(part.count("\\\\") for part in latex.split("tabular")) < 40


def test_word_has_real_tables(awkward, tmp_path):
    awkward.save(tmp_path / "t.docx")
    (table,) = docx.Document(str(tmp_path / "t.docx")).tables
    cells = [[cell.text for cell in row.cells] for row in table.rows]
    assert cells == [["", "<b>|%_$"], ["=1+1", "-1.5000"], ["[a]`&", "0.3333"]]


def test_excel_has_numbers_and_no_formula(awkward, tmp_path):
    awkward.save(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet[3]] == [("=1+1", "s"), (-1.5, "n")]
    assert sheet["B4"].value == 1 / 3


@pytest.mark.parametrize("ending", ["docx", "xlsx", "html", "tex", "md", "csv", "txt"])
def test_a_fit_saves_its_summary(mtcars, tmp_path, ending):
    data = mtcars.rename(columns={"wt": "λ\x07/[weight]"})
    mv.mlm("mpg + hp ~ .", data).fit().save(path := tmp_path / f"fit.{ending}", style="apa")
    content = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
    assert b"Residual correlations" in content


def test_a_file_that_cannot_be_written(awkward, tmp_path):
    with pytest.raises(mv.OptionError, match=r"\.docx"):
        awkward.save(tmp_path / "t.pkl")
    with pytest.raises(mv.OptionError, match="cannot be written"):
        awkward.save(tmp_path / "nowhere" / "t.md")


def test_a_fit_shows_its_summary_in_a_notebook(iris):
    fit = mv.lda("Species ~ .", iris).fit()
    assert fit._repr_html_() == fit.summary().as_html()
