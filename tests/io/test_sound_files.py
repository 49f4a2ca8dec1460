"""Unusual files that are not damaged: they are read, or refused for the real reason."""

import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

import mvmodels as mv
from tests.io.reading import read, told
from tests.io.test_formats import SMALL, TEXT, saved, stored, zipped


@pytest.mark.parametrize("n_lines", [5, 110])
@pytest.mark.parametrize(
    ("sep", "inside"), [(",", "\t"), (",", ";"), (",", "|"), (";", "\t"), ("\t", ",")]
)
def test_separators_inside_quotes_have_no_vote(sep, inside, n_lines):
    notes = ["\n".join(f"step {i}{j}{inside}ok{j}" for j in range(n_lines)) for i in range(4)]
    frame = pd.DataFrame({"id": [1, 2, 3, 4], "score": [2.5, 3.5, 1.5, 4.0], "note": notes})
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False, sep=sep)), frame)


def test_a_ditto_mark_opens_no_quoted_cell():
    content = 'a,b,c\nx|y,2.5,"\nu,1.5,x|y\nu,3.5,u\n'
    assert list(told(content, "ditto")) == ["a", "b", "c"]


@pytest.mark.parametrize("rows", ["ann,a,x,u\nbob,b,y,w\ncy,a,z,t\n", "ann,5,2,1\nbob,4,1,3\n"])
def test_a_header_with_two_blank_names(rows):
    frame = told(",group,,site\n" + rows, "Line 1 was taken for the names")
    assert list(frame) == ["group", "V3", "site"]
    assert frame.index[0] == "ann"


def test_a_possible_header_is_not_passed_over_in_silence():
    content = ",group,,site\nann,a,x,u\nbob,b,y,w\ncy,c,z,t\n"
    told(content, "Line 1 may be column names.*header=1")
    assert len(read(content, header=1)) == 3


def test_a_table_named_like_a_licence():
    content = zipped({"licenses.csv": "x,y\n1,2\n", "drivers.csv": TEXT, "LICENSE.txt": "Free"})
    pd.testing.assert_frame_equal(told(content, "sheet='licenses.csv'"), SMALL)
    assert list(read(content, sheet="licenses.csv")) == ["x", "y"]


@pytest.mark.parametrize("place", ["Z60000", "XFD2", "XFD1048576"])
def test_a_stray_cell_needs_little_memory(place):
    book = openpyxl.load_workbook(io.BytesIO(saved("to_excel", index=False)))
    book.active[place] = " "
    book.save(buffer := io.BytesIO())
    read(saved("to_excel", index=False))
    tracemalloc.start()
    try:
        frame = read(buffer.getvalue())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    pd.testing.assert_frame_equal(frame, SMALL)
    assert peak < 10e6


def test_workbooks_from_careless_writers():
    content = bytearray(saved("to_excel", index=False))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        moved = {
            name.removeprefix("xl/"): archive.read(name).replace(b"xl/", b"")
            for name in archive.namelist()
        }
        for member in archive.infolist():
            content[member.header_offset + 10] ^= 1  # The time in the member's own header.
    pd.testing.assert_frame_equal(read(bytes(content)), SMALL)
    pd.testing.assert_frame_equal(read(zipped(moved)), SMALL)


def zip_with(offset, value):
    """An archive with one byte of its directory entry changed."""
    content = bytearray(zipped({"d.csv": TEXT}))
    content[content.index(b"PK\x01\x02") + offset] = value
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (zip_with(8, 1), {}, "password"),
        (zip_with(10, 9), {}, "compression method"),
        (stored("trial.sav"), {"encoding": "ascii"}, "encoding="),
        (stored("trial.dbf"), {"encoding": "no such"}, "encoding="),
    ],
    ids=["password", "Deflate64", "wrong encoding", "unknown encoding"],
)
def test_an_unsupported_feature_is_not_damage(content, options, reason):
    with pytest.raises(mv.DataError, match=reason) as refusal:
        read(content, **options)
    assert "damaged" not in str(refusal.value)


def test_too_little_memory_is_not_damage(monkeypatch):
    def exhaust(content):
        raise MemoryError

    monkeypatch.setattr(gzip, "decompress", exhaust)
    with pytest.raises(mv.DataError, match="too little memory"):
        read(gzip.compress(TEXT))
