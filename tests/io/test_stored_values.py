"""Dates, durations and missing codes in files of SPSS, SAS, Stata and Arrow."""

import datetime
import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mvmodels as mv
from tests.io.reading import read, told, values

SPSS_2020 = (datetime.date(2020, 1, 1) - datetime.date(1582, 10, 14)).days * 86_400
DAYS_2020 = 21_915


@pytest.fixture
def written(tmp_path):
    def write(writer, numbers, display_format, **options):
        frame = pd.DataFrame({"T": np.array(numbers, float), "V": 1.0})
        path = tmp_path / "file"
        getattr(pyreadstat, f"write_{writer}")(
            frame, path, variable_format={"T": display_format}, **options
        )
        return path.read_bytes()

    return write


STATA = [
    ("%tdDD/NN/CCYY", DAYS_2020, "2020-01-01"),
    ("%-td", -1, "1959-12-31"),
    ("%dM_d,_CY", DAYS_2020, "2020-01-01"),
    ("%tcHH:MM", DAYS_2020 * 864e5 + 1500, "2020-01-01 00:00:01.5"),
    ("%tC", DAYS_2020 * 864e5 + 27_000, "2020-01-01"),
    ("%tw", 60 * 52 + 2, "2020-01-15"),
    ("%tm", -1, "1959-12-01"),
    ("%tqCCYY-q", 241, "2020-04-01"),
    ("%th", 121, "2020-07-01"),
]


@pytest.mark.parametrize(
    ("writer", "display_format", "number", "date"),
    [
        *(("dta", *case) for case in STATA),
        ("sav", "EDATE10", SPSS_2020, "2020-01-01"),
        ("sav", "MOYR8", SPSS_2020, "2020-01-01"),
        ("sav", "DATETIME23.2", SPSS_2020 + 60.25, "2020-01-01 00:01:00.25"),
        ("sav", "DATE11", SPSS_2020 + 2_914_634 * 86_400, "9999-12-31"),
        ("por", "DATE11", SPSS_2020, "2020-01-01"),
        ("xport", "DTDATE9.", DAYS_2020 * 86_400, "2020-01-01"),
        ("xport", "E8601DT19.", DAYS_2020 * 86_400 + 1, "2020-01-01 00:00:01"),
        ("xport", "MONYY7.", DAYS_2020, "2020-01-01"),
        ("xport", "YYMMDD10.", DAYS_2020, "2020-01-01"),
    ],
)
def test_dates_by_family(written, writer, display_format, number, date):
    column = read(written(writer, [number, np.nan], display_format))["T"]
    assert values(column) == [pd.Timestamp(date), None]


@pytest.mark.parametrize(("display_format", "number", "date"), STATA)
def test_stata_dates_without_the_extra(written, monkeypatch, display_format, number, date):
    content = written("dta", [number, np.nan], display_format)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert values(read(content)["T"]) == [pd.Timestamp(date), None]


@pytest.mark.parametrize(
    ("writer", "display_format"), [("sav", "WKDAY3"), ("dta", "%ty"), ("xport", "DOLLAR8.")]
)
def test_other_formats_stay_numbers(written, writer, display_format):
    assert values(read(written(writer, [3], display_format))["T"]) == [3]


@pytest.mark.parametrize(
    ("writer", "display_format"), [("sav", "TIME8"), ("sav", "DTIME11"), ("xport", "TIME8.")]
)
def test_durations_beyond_a_day(written, writer, display_format):
    column = read(written(writer, [1800, 108_000, -600], display_format))["T"]
    assert list(column.dt.total_seconds()) == [1800, 108_000, -600]


def test_missing_codes_of_times(written):
    content = written("sav", [0, 3 * 3600, 99 * 3600], "TIME8", missing_ranges={"T": [99 * 3600]})
    assert values(read(content, na_values=0)["T"]) == [datetime.time(0), datetime.time(3), None]


def test_a_date_out_of_range_stops_nothing(written):
    content = written("sav", [1e20, 6.3e12, SPSS_2020], "DATETIME20")
    column = told(content, "'T', 1 value beyond the range")["T"]
    assert values(column.dt.year) == [None, 201_221, 2020]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(written, version):
    one, two = (
        written("xport", numbers, "BEST8.", table_name=name, file_format_version=version)
        for name, numbers in {"ONE": [1, 2, 3], "TWO": [7, 8]}.items()
    )
    content = one + two[240:]
    with pytest.raises(mv.DataError, match="'ONE' and 'TWO'"):
        read(content)
    assert values(read(content, sheet="ONE")["T"]) == [1, 2, 3]
    assert values(read(content, sheet=1)["T"]) == [7, 8]


@pytest.mark.parametrize("has_extra", [True, False])
def test_a_missing_code_in_stata_single_precision(monkeypatch, has_extra):
    frame = pd.DataFrame({"single": np.float32([1.5, -99.9]), "exact": [1e8, 99_999_999]})
    frame.to_stata(buffer := io.BytesIO(), write_index=False)
    if not has_extra:
        monkeypatch.setitem(sys.modules, "pyreadstat", None)
    found = read(buffer.getvalue(), na_values=[-99.9, 99_999_999])
    assert [values(column) for _, column in found.items()] == [[1.5, None], [1e8, None]]
    assert set(found.dtypes) == {np.dtype(float)}


@pytest.mark.parametrize(
    "column",
    [
        [Decimal("1.50"), Decimal("-99.90")],
        np.float32([1.5, -99.9]),
        pd.array([1.5, -99.9], "Float32"),
        pd.array([1.5, -99.9], "float[pyarrow]"),
    ],
)
def test_a_missing_code_in_parquet(column):
    content = pd.DataFrame({"x": column}).to_parquet()
    assert values(read(content, na_values=-99.9)["x"]) == [1.5, None]
