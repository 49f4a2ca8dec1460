import csv
import io
import sys

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.report import Table
from mvmodels.report.numbers import format_column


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
