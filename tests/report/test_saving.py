"""Saving tables and figures: an older file survives a failure, and names survive the format."""

import os
import xml.etree.ElementTree
from pathlib import Path

import docx
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import mvmodels as mv
from mvmodels.report.summary import Table

TABLE = Table(pd.DataFrame({"a": [1]}))


def means_of(*levels):
    data = pd.DataFrame({"y": range(3 * len(levels)), "g": levels * 3})
    return mv.mlm("y ~ g", data).fit().marginal_means("g")


def test_a_full_disk_leaves_the_old_table(tmp_path, monkeypatch):
    def write_half(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "t.html").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(mv.OptionError, match="No space left"):
        TABLE.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_failed_drawing_leaves_the_old_figure(tmp_path):
    (path := tmp_path / "f.svg").write_text("old")
    figure = means_of("a", "b").plot()
    figure.savefig(tmp_path / "no ending")
    figure.text(0, 0, r"$\unknown$").set_in_layout(False)
    figure.set_layout_engine("none")
    with pytest.raises(ValueError, match="unknown"):
        figure.savefig(path)
    assert path.read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["f.svg", "no ending.png"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_saving_keeps_links_and_permissions(tmp_path):
    (real := tmp_path / "real.txt").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link.md").symlink_to(real)
    TABLE.save(link)
    assert link.is_symlink()
    assert real.read_text() == TABLE.as_markdown() + "\n"
    assert real.stat().st_mode & 0o777 == 0o640


def test_svg_with_a_control_character(tmp_path):
    figure = means_of("a\x01b", "c").plot()
    figure.savefig(tmp_path / "f.svg")
    xml.etree.ElementTree.parse(tmp_path / "f.svg")
    assert figure.axes[0].get_xticklabels()[0].get_text() == r"a\x01b"


def test_excel_keeps_text_that_looks_like_an_escape(tmp_path):
    means_of("a_x0020_b", "c").save(tmp_path / "t.xlsx")
    book = CalamineWorkbook.from_path(tmp_path / "t.xlsx")
    rows = book.get_sheet_by_index(0, load_merged_cells=False).to_python()
    assert "a_x0020_b" in [row[0] for row in rows]


def test_latex_sets_symbols_or_warns():
    latex = means_of("CO₂", "x≠y", "m⁻¹", "e\u0301").as_latex()
    for piece in ("CO$_2$", r"x$\ne${}y", "m$^-${}$^1$", "é"):
        assert piece in latex
    with pytest.warns(mv.MVModelsWarning, match="pdflatex cannot set ж 日"):
        assert "日" in means_of("ж", "日").as_latex()


@pytest.mark.parametrize(("name", "points_in_times"), [("Mg", 13.9), ("WWW", 28.3), ("日本", 20)])
def test_word_columns_hold_short_names(tmp_path, name, points_in_times):
    frame = pd.DataFrame({name: [1]}, pd.MultiIndex.from_tuples([("long " * 30, "label " * 30)]))
    Table(frame, headers=None).save(tmp_path / "t.docx")
    (table,) = docx.Document(str(tmp_path / "t.docx")).tables
    assert table.cell(0, 2).width.pt >= points_in_times + 10.8
    assert sum(cell.width.pt for cell in table.rows[0].cells) <= 468


def test_an_interaction_has_one_row_in_either_order(mtcars):
    data = mtcars.assign(g=mtcars["am"].map({0: "a:1", 1: "b:2"}))
    fits = [mv.mlm(f"mpg ~ {terms}", data).fit() for terms in ("wt*g + wt:hp", "hp:wt + g*wt")]
    estimates = mv.summary_col(fits).table.xs("estimate", level="statistic")
    assert list(estimates.index) == list(fits[0].params.index)
    assert estimates.iloc[:, 1].tolist() == pytest.approx(estimates.iloc[:, 0].tolist())
