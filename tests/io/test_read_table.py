import contextlib
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mvmodels as mv
from tests.io.reading import read


@pytest.fixture(params=["plastic", "iris"])
def clean(request):
    frame = mv.datasets.load(request.param)
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), str))
    frame.iloc[:2, -1] = ["Größe", "None"]
    frame.iloc[3, 1] = np.nan
    frame.iloc[4, 0] = 1234.5
    return frame


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def grouped(frame, swap):
    table = str.maketrans(swap)
    return frame.map(lambda x: f"{x:,}".translate(table) if isinstance(x, float) and x == x else x)


def padded(frame):
    return frame.map(lambda x: f"  {x}\xa0" if x == x else " ").rename(columns=" {} ".format)


def r_names(frame):
    return frame.set_axis(range(1, len(frame) + 1))


SAVED = {
    "clean": csv,
    "bom": lambda d: csv(d).encode("utf-8-sig"),
    "utf-16": lambda d: csv(d, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda d: csv(d).encode("utf-16-be"),
    "cp1252": lambda d: csv(d).encode("cp1252"),
    "old mac": lambda d: csv(d, lineterminator="\r"),
    "gzip": lambda d: gzip.compress(csv(d).encode()),
    "semicolons": lambda d: csv(d, sep=";"),
    "sep directive": lambda d: "sep=;\n" + csv(d, sep=";"),
    "decimal commas": lambda d: csv(d, sep=";", decimal=","),
    "quoted decimal commas": lambda d: csv(d, decimal=","),
    "spaces and decimal commas": lambda d: csv(d, sep=" ", decimal=",", na_rep="NA"),
    "aligned": lambda d: d.to_string(index=False),
    "thousands": lambda d: csv(grouped(d, {})),
    "european thousands": lambda d: csv(grouped(d, {",": ".", ".": ","}), sep=";"),
    "thin spaces": lambda d: csv(grouped(d, {",": "\u202f", ".": ","}), sep="\t"),
    "titles": lambda d: "Results, second run\nby the lab\n\n" + csv(d),
    "titles with empty cells": lambda d: "Results;;;;\nDate;2020;;;\n;;;;\n" + csv(d, sep=";"),
    "empty rows": lambda d: "\n" + csv(d).replace("\n", "\n\n,,,,\n", 5) + "\n\n",
    "empty columns": lambda d: "".join(f",{line},,\n" for line in csv(d).splitlines()),
    "padding": lambda d: csv(padded(d)),
    "write.csv": lambda d: csv(r_names(d), index=True, na_rep="NA"),
    "write.table": lambda d: csv(r_names(d), index=True, index_label=False, sep=" ", na_rep="NA"),
    "joined files": lambda d: csv(d[:9]) + csv(d[9:]),
    **{word: lambda d, w=word: csv(d, na_rep=w) for word in ["n/a", ".", "NULL", "#N/A"]},
}


@pytest.mark.parametrize("way", SAVED)
def test_any_way_of_saving_gives_the_clean_frame(clean, way, tmp_path):
    content = SAVED[way](clean)
    (tmp_path / "data.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    pd.testing.assert_frame_equal(mv.read_table(tmp_path / "data.txt"), clean)


WORKBOOKS = {
    "clean": lambda d: d,
    "padding": padded,
    "numbers as text": lambda d: grouped(d, {",": ".", ".": ","}),
    "missing words": lambda d: d.astype(object).where(d.notna(), "n/a"),
}


@pytest.mark.parametrize("way", WORKBOOKS)
@pytest.mark.parametrize("is_dressed", [False, True])
def test_workbooks(clean, way, is_dressed, tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        if is_dressed:
            pd.DataFrame(["About"]).to_excel(book, sheet_name="Cover", header=False, index=False)
            pd.DataFrame(["Title"]).to_excel(book, sheet_name="Data", header=False, index=False)
        place = {"startrow": 3, "startcol": 2} if is_dressed else {}
        WORKBOOKS[way](clean).to_excel(book, sheet_name="Data", index=is_dressed, **place)
    pd.testing.assert_frame_equal(mv.read_table(tmp_path / "data.xlsx"), clean)


def test_two_sheets_of_data_need_a_choice(plastic, iris, tmp_path):
    path = tmp_path / "two.xlsx"
    with pd.ExcelWriter(path) as book:
        plastic.to_excel(book, sheet_name="film")
        iris.to_excel(book, sheet_name="flowers")
    with pytest.raises(mv.DataError, match="sheet='film'"):
        mv.read_table(path)
    assert len(mv.read_table(path, sheet="flowers")) == len(mv.read_table(path, sheet=1)) == 150


def test_parquet_and_stata(plastic, tmp_path):
    plastic.to_parquet(tmp_path / "a.parquet")
    plastic.to_stata(tmp_path / "a.dta", write_index=False)
    for name in ("a.parquet", "a.dta"):
        assert mv.read_table(tmp_path / name).to_dict() == plastic.to_dict()


def test_row_names_become_the_index(mtcars):
    expected = mtcars.rename_axis(None)
    pd.testing.assert_frame_equal(read(csv(expected, index=True)), expected)


def test_an_ambiguous_mark_names_the_option():
    content = "a;b\n1,234;1\n5,678;2\n"
    with pytest.raises(mv.DataError, match=r"'1,234' on line 2.*decimal='\.' for 1234"):
        read(content)
    assert list(read(content, decimal=",")["a"]) == [1.234, 5.678]
    assert list(read(content, thousands=",")["a"]) == [1234, 5678]
    assert list(read(content.replace(";2", ";2,5"))["a"]) == [1.234, 5.678]
    assert list(read("a,b\n1.234,1\n5.678,2\n")["a"]) == [1.234, 5.678]


def test_columns_keep_what_they_hold():
    frame = read(
        "zip,area,g,ok,day,x\n01234,EU,a,TRUE,2020-01-31,-999\n99999,NA,NA,FALSE,,−2\n00001,AS,b,TRUE,,3\n",
        na_values=-999,
    )
    assert list(frame["zip"]) == ["01234", "99999", "00001"]
    assert list(frame["area"]) == ["EU", "NA", "AS"]
    assert list(frame["g"].isna()) == [False, True, False]
    assert [frame[name].dtype.kind for name in ("ok", "day")] == ["b", "M"]
    np.testing.assert_array_equal(frame["x"], [np.nan, -2, 3])


def test_the_header_is_told_from_a_stray_word_and_from_years():
    assert list(read("x,y,z\nabout 6,1,2\n3,4,5\n6,7,8\n")["y"]) == [1, 4, 7]
    assert list(read("Sales\n\nshop,2019,2020\na,5,3\nb,4,1\n")) == ["shop", "2019", "2020"]


def test_one_column_of_decimal_commas():
    assert list(read("x\n1,5\n2,25\n")["x"]) == [1.5, 2.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n1,5,2\n3,4\n5,6\n", "Line 3 has more cells"),
        ("a b c\n1 2 3\n1 2\n4 5 6\n7 8 9\n", "Line 3 has fewer cells"),
        ('a,b\n1,2\n3,4\n5,6\n"7,8\n', "line 5 is never closed"),
        ("6.5,Low\n6.2,Low\n", "header=False"),
        ("mass,height\nkg,cm\n1,2\n3,4\n5,6\n", "header=2"),
        ("имя,возраст\nа,1\n".encode("cp1251"), "encoding="),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        ("名,年\n惊储荆流,1\n".encode("gbk"), "encoding="),
        (b"PK\x03\x04 broken", "Excel"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(content, message):
    with pytest.raises(mv.DataError, match=message):
        read(content)


def test_notes_and_totals_under_a_table_warn():
    with pytest.warns(mv.MVModelsWarning, match="line 5 on was taken for a note"):
        assert list(read("x,y,g\n1,2,a\n3,4,b\n\nSource: the lab\n")["x"]) == [1, 3]
    with pytest.warns(mv.MVModelsWarning, match="totals"):
        read("g,x\na,1\nb,2\nTotal,3\n")


PIECES = [
    *',;\t "\n\n\r|',
    "1",
    "2.5",
    "1,234",
    "a",
    "b c",
    "NA",
    "é",
    "sep=",
    "TRUE",
    "2020-13-01",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
@pytest.mark.filterwarnings("ignore::mvmodels.MVModelsWarning")
def test_any_file_gives_a_frame_or_our_error(content):
    with contextlib.suppress(mv.MVModelsError):
        assert not read(content).empty
