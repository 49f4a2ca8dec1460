"""A guess that changes a value, drops a row or changes a type is told, and can be overruled."""

import io

import pandas as pd
import pytest

import mvmodels as mv
from tests.io.reading import read, told, values

CHOICES = ["1,2", "2,3", "1", "1,3"]
TIMES = ["1.234", "2.345", "1.101", "3.210"]


def table(sep=",", **columns):
    return pd.DataFrame(columns).to_csv(index=False, sep=sep)


@pytest.mark.parametrize("sep", [",", "\t"])
def test_select_all_answers_stay_text_beside_plain_numbers(sep):
    frame = read(table(sep, choices=CHOICES, rt=TIMES))
    assert frame.to_dict("list") == {"choices": CHOICES, "rt": list(map(float, TIMES))}


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize(
    "choices", [CHOICES, ["2,1", "3", "3,2", "1"], ["101,102", "102", "103"] * 2]
)
def test_select_all_answers_alone_are_told(sep, choices):
    content = table(sep, id=range(len(choices)), choices=choices)
    assert list(told(content, "several answers")["choices"]) == choices
    assert read(content, decimal=",")["choices"][0] == float(choices[0].replace(",", "."))
    assert list(read(content, as_text="choices")["choices"]) == choices


def test_select_all_answers_among_decimal_commas_are_told():
    content = table(";", choices=CHOICES, y=["0,5", "1,25", "7,1", "3"])
    assert told(content, "as_text='choices'")["choices"][0] == 1.2
    assert read(content, as_text="choices").iloc[0].tolist() == ["1,2", 0.5]


def test_a_point_marks_thousands_only_on_good_evidence():
    columns = {"x": ["0,5", "3,3", "2", "1"], "rt": TIMES}
    assert read(table(";", **columns))["rt"][0] == 1234
    assert told(table("\t", **columns), "taken to mark thousands")["rt"][0] == 1234
    assert told(table(",", **columns), "other columns have a decimal point")["rt"][0] == 1.234
    with pytest.raises(mv.DataError, match="nothing in the file settles it"):
        read(table(";", **columns, y=["0.5"] * 4))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ('"YES" "NO" NA', ["YES", "NO", None]),
        ("YES NO NA", ["YES", "NO", None]),
        ('"EU" "AS" NA', ["EU", "AS", None]),
        ('"DE" "NA" NA', ["DE", "NA", None]),
        ('"DE" "FR" "NA"', ["DE", "FR", "NA"]),
        ("EMEA APAC NA", ["EMEA", "APAC", "NA"]),
    ],
)
def test_na_among_levels(cells, expected):
    content = '"g","y"\n' + "".join(f"{cell},1\n" for cell in cells.split())
    assert values(read(content)["g"]) == expected


def test_na_among_bare_codes_is_told():
    content = "g,y\nAA,1\nAB,2\nNA,3\n"
    assert told(content, "two-letter codes")["g"][2] == "NA"
    assert values(read(content, na_values="NA")["g"]) == ["AA", "AB", None]


def test_na_values_match_as_numbers_and_by_column():
    content = "x,y\n1.5,-999.0\n-9.99e2,3.5\n"
    for given in ("-999", -999, [-999.0]):
        assert read(content, na_values=given).isna().sum().tolist() == [1, 1]
    assert read(content, na_values={"y": -999}).isna().sum().tolist() == [0, 1]
    assert values(read("x;y\n-999,0;1\n0,5;2\n", na_values=-999)["x"]) == [None, 0.5]
    with pytest.raises(mv.OptionError, match="Did you mean 'y'"):
        read(content, na_values={"Y": 1})


@pytest.mark.parametrize("word", ["none", "None", "nil"])
def test_none_among_doses_is_a_level(word):
    content = table(dose=[word, 10, 20] * 2, y=range(6))
    assert list(told(content, "taken for a level")["dose"][:2]) == [word, "10"]
    assert values(read(content, na_values=word)["dose"][:2]) == [None, 10]


@pytest.mark.parametrize("word", ["None", "-", "?", "#DIV/0!"])
def test_a_doubtful_word_among_measurements_is_missing_and_told(word):
    content = table(x=[*range(12), word], y=range(13))
    assert values(told(content, "read as missing")["x"])[-2:] == [11, None]
    assert read(content, na_values=word)["x"].isna().sum() == 1
    assert read(content, as_text="x")["x"][12] == word


@pytest.mark.parametrize("first", ["<0.5", "ND", "refused"])
def test_the_first_row_of_data_does_not_replace_the_header(first):
    rows = "".join(f'"s{i}","trt","{i}.5"\n' for i in range(2, 9))
    frame = read(f'"","site","conc"\n"s1","ctl","{first}"\n{rows}')
    assert (list(frame), frame.index[0], frame["conc"].iloc[0]) == (["site", "conc"], "s1", first)


@pytest.mark.parametrize(
    "content",
    ["1,2,3\n4,1,6\n2,8,9\n", "a,1,2\nb,3,1\nc,2,2\n", "p1,NA\np2,4\np3,5\n", "a,x\nb,x\na,y\n"],
)
def test_a_first_row_that_may_be_data_is_told(content):
    assert len(told(content, "may be data")) == len(read(content, header=1)) == 2
    assert len(read(content, header=False)) == 3


def test_words_above_numbers_are_a_level_or_else_units():
    assert len(read("g,dose\na,control\nb,10\nc,20\nd,control\ne,10\nf,20\n")) == 6
    content = "g,h,x\n,,kg\na,p,1\nb,p,2\na,q,3\n"
    assert len(told(content, "row of units")) == 4
    assert list(read(content, skip=[2])["x"]) == [1, 2, 3]


def test_unlabelled_means_under_numbers():
    assert len(told("x,y\n1,2\n3,4\n5,7\n\n3,4.33\n2,2.52\n", "left out")) == 3
    assert len(read("x,y\n1,2\n3,4\n5,7\n\n3,5\n2,2\n")) == 5


def test_numbers_that_are_plainly_names():
    assert list(read("land,2020,2019\na,0.1,0.2\nb,0.2,0.3\n")) == ["land", "2020", "2019"]
    assert list(read("0,1\n0.1,0.2\n0.2,0.3\n")) == ["0", "1"]
    assert len(read("1,2\n3,4\n1,2\n", header=1)) == 2


def test_a_full_line_above_the_header_is_told():
    content = "Study,Trial\nBy,Kim\n\nx,y\n1,2\n3,1\n4,4\n5,1\n"
    assert list(told(content, "line 1 was left out")) == ["x", "y"]
    assert list(read(content, header=4)) == list(read(content, skip=3)) == ["x", "y"]


def test_skip():
    rows = "1,2\n3,1\n4,4\n"
    assert read(f'a "title;;\n"b;;\nx,y\n{rows}', skip=2).shape == (3, 2)
    assert read(f"x,y\nkg,cm\n{rows}1,2,3,4,5\n", skip=[2, 6]).shape == (3, 2)
    for wrong in (-1, [0], "2"):
        with pytest.raises(mv.OptionError, match="skip"):
            read(rows, skip=wrong)


BODY = "g,x,y\na,1.5,2\nb,2,3\na,2,3\nb,2,5\n"


@pytest.mark.parametrize(
    "footer",
    [
        "\nMean,1.9,3.2\nSD,0.2,1.1\n",
        "Mean,1.88,3.25\nStd. Dev.,0.25,1.26\nN,4,4\n",
        "\n,7.5,13\n",
        ",7.5,13\n",
        ",1.875,3.25\n",
        "Grand total,7.5,13\n\nSource: the lab\n",
        ",Sum:,13\n",
    ],
)
@pytest.mark.parametrize("as_sheet", [False, True])
def test_summaries_under_a_table_are_left_out_and_told(footer, as_sheet):
    content = BODY + footer
    if as_sheet:
        rows = [f"{line},,".split(",")[:3] for line in content.splitlines()]
        pd.DataFrame(rows).to_excel(book := io.BytesIO(), header=False, index=False)
        content = book.getvalue()
    pd.testing.assert_frame_equal(told(content, "nrows=4 to confirm"), read(BODY))
    pd.testing.assert_frame_equal(read(content, nrows=4), read(BODY))
    assert len(read(content, nrows=5)) == 5


@pytest.mark.parametrize("content", [BODY + "Total,9,9\n", "x,y\n1,2\n2,3\n3,1\n4,4\n10,10\n"])
def test_a_doubtful_summary_is_kept_and_told(content):
    assert len(told(content, "It was read as data")) == 5


@pytest.mark.parametrize(
    "last", ["Max,2,5\n", "SD,1,4\n", ",2,3\n", "c,,\n", "mean,1,1\nmean,2,2\n"]
)
def test_rows_that_are_data_draw_no_warning(last):
    assert len(read(BODY + last)) == 4 + last.count("\n")


@pytest.mark.parametrize("n_marks", [1, 2, 3])
@pytest.mark.parametrize("sep", [",", "\t"])
def test_ditto_marks_swallow_no_row(sep, n_marks):
    content = "site,lab,x\nNorth,A,5\n" + '",",6\n' * n_marks + "South,B,8\n"
    frame = told(content.replace(",", sep), "ditto")
    assert list(frame["site"]) == ["North", *'"' * n_marks, "South"]
    assert list(frame["x"]) == [5, *[6] * n_marks, 8]


def test_quotation_marks():
    told('g\tx\ty\n"big\t1\t2\nb\t3\t4\n5"\t6\t7\nc\t1\t1\n', "look like rows")
    assert list(read('x,note\n1,"\nlate, wet"\n2,","\n')["note"]) == ["late, wet", ","]
    assert read('"a" "x"\n"1" "say \\"hi\\", now" 1\n"2" "b" 2\n')["a"][0] == 'say "hi", now'
    assert list(read('"dir","x"\n"C:\\a\\",1\n"b ""c""",2\n')["dir"]) == ["C:\\a\\", 'b "c"']
    assert read("g,x,y\n" + "a" * 140_000 + ",1,2\nb,2,3\nc,3,4\n").shape == (3, 3)


ANSWERS = "".join(f"{'AB'[i % 2]},{i % 5 + 1},{i * i % 7}\n" for i in range(8))
IMPORT_IDS = ",".join(['"{""ImportId"":""QID1""}"'] * 3) + "\n"


@pytest.mark.parametrize("third", ["", IMPORT_IDS])
def test_qualtrics(third):
    frame = read(f'Cond,Q1,Q2\nCondition,"How\nhappy?",How sad?\n{third}{ANSWERS}')
    pd.testing.assert_frame_equal(frame, read(f"Cond,Q1,Q2\n{ANSWERS}"))
    assert frame.attrs["variable_labels"] == {
        "Cond": "Condition",
        "Q1": "How\nhappy?",
        "Q2": "How sad?",
    }


def test_survey_monkey():
    rows = "".join(f"{i},{line}\n" for i, line in enumerate(ANSWERS.split()))
    frame = read(f"Respondent ID,Your team?,Rate us,\n,Response,Speed,Price\n{rows}")
    assert list(frame) == ["Respondent ID", "Your team?", "Rate us", "Rate us - Price"]
    assert frame.attrs["variable_labels"]["Rate us"] == "Rate us - Speed"
    assert list(frame["Rate us"][:3]) == [1, 2, 3]


def test_descriptions_that_are_no_questions_are_told():
    content = f"g,a,b\nThe group,Score at entry,Score at exit\n{ANSWERS}"
    assert len(told(content, "describe the columns")) == 8
    assert len(read(content, header=1)) == 9


@pytest.mark.parametrize(
    "spelling",
    [
        *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%B %d, %Y", "%d%b%Y"],
        *["%A, %d %B %Y", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ"],
    ],
)
def test_dates_without_doubt(spelling):
    days = pd.Series(pd.to_datetime(["2020-01-02 00:05", None, "2021-12-25 13:30"]))
    found = read(table(day=days.dt.strftime(spelling), y=range(3)))["day"].dt.tz_localize(None)
    assert values(found) == values(days if "%M" in spelling else days.dt.normalize())


@pytest.mark.parametrize(
    "cells", [["01/02/2020", "03/04/2020"], ["13/01/2020", "01/13/2020"], ["1.13.10", "2.1.10"]]
)
def test_dates_in_doubt_stay_text(cells):
    assert list(read(table(day=cells, y=[1, 2]))["day"]) == cells


def test_a_guessed_century_is_told():
    content = table(day=["1/25/20", "2/3/75"], y=[1, 2])
    assert list(told(content, "two digits")["day"].astype(str)) == ["2020-01-25", "1975-02-03"]
    assert read(content, as_text="day")["day"][0] == "1/25/20"
