"""The compiled parser gives what the careful path gives: values, types, warnings and refusals."""

import io
import random
import warnings

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mvmodels as mv
from mvmodels.io.formats import compiled

N_ROWS = 330
COLUMNS = [
    lambda r, i: repr(r.gauss(0, 1) * 10 ** r.randint(-20, 20)),
    lambda r, i: f"{r.gauss(0, 9):.2f}",
    lambda r, i: f"{r.uniform(1, 9):.3f}",
    lambda r, i: str(r.randint(-5, 120)),
    lambda r, i: str(i + 1),
    lambda r, i: r.choice(["1", "2", "NA", "", "-999", "2.5"]),
    lambda r, i: r.choice(["1", "2", "3"]),
    lambda r, i: r.choice(["low", "high", "None", "NA"]),
    lambda r, i: r.choice(['"YES"', '"NO"', "NA", '"NA"']),
    lambda r, i: r.choice(['"1,2"', '"2,3"', "1"]),
    lambda r, i: r.choice(['"1,234"', "12"]),
    lambda r, i: r.choice(["TRUE", "FALSE"]),
    lambda r, i: r.choice(['"two\nlines"', '"say ""so"""', "word"]),
    lambda r, i: f"2020-01-{r.randint(1, 28):02}",
    lambda r, i: f"{r.randint(0, 999):03}",
]
CELLS = [
    *["", " ", "NA", "n/a", "NAN", "-nan", "none", "-", ".", "?", "#DIV/0!", "-999.0", "x", "TRUE"],
    *["007", '" 07"', "-07", "+1", "-0", "1.", ".5", "1e5", "1e", "1e 5", "1d5", "0x1F", "1_000"],
    *[
        "1.000",
        "1.5",
        '"1,5"',
        '"0,25"',
        '"1,234"',
        '"1.234,5"',
        "1 234",
        "−2",
        "- 2",
        "inf",
        "-Inf",
    ],
    *[
        "1e400",
        "9007199254740993",
        "123456789012345678901",
        " 3 ",
        "\xa04",
        '"',
        '"open',
        '5"',
        "١",
    ],
]
OPTIONS = [{}] * 6 + [
    {"na_values": "-999"},
    {"na_values": ["x", 2]},
    {"na_values": {"v1": -999}},
    {"as_text": "v1"},
    {"header": False},
    {"header": 1},
    {"decimal": "."},
    {"decimal": ","},
    {"skip": [3]},
]


def random_file(r):
    sep, width = r.choice(",,,;;\t| "), r.randint(1, 5)
    makers = [r.choice(COLUMNS[: r.choice([5, 9, 15])]) for _ in range(width)]
    rows = [[make(r, i) for make in makers] for i in range(N_ROWS)]
    if sep != "," and r.random() < 0.4:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    names = [r.choice([f"v{at}"] * 9 + [str(2000 + at)]) for at in range(width)]
    if r.random() < 0.2:
        rows = [[f'"{i + 1}"', *row] for i, row in enumerate(rows)]
        names = r.choice([names, ['""', *names]])
    for _ in range(r.choice([0, 1, 1, 2])):
        row = rows[r.choice([r.randrange(N_ROWS), r.randrange(301, N_ROWS), -1])]
        row[r.randrange(len(row))] = r.choice(CELLS)
    if r.random() < 0.25:
        odd = [[], names, ["NA"] * width, rows[0][:-1], [*rows[0], "9"], ["Source: a lab"]]
        rows.insert(
            r.choice([r.randrange(N_ROWS), N_ROWS]), r.choice([*odd, ["Total", *rows[0][1:]]])
        )
    title = r.choice(["", "", "", "A title\n\n", '"A\ntitle"\n'])
    return title + "\n".join(map(sep.join, [names, *rows])) + r.choice(["", "\n", "\n\n"])


def outcome(text, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = mv.read_table(io.StringIO(text), **options)
        except mv.MVModelsError:
            return None, None
    return frame, sorted(str(warning.message) for warning in caught)


def check(seed):
    r = random.Random(seed)
    text, options = random_file(r), r.choice(OPTIONS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "_PIECE_BYTES", r.choice([1500, 10**6]))
        quick, quick_warnings = outcome(text, options)
        patch.setattr(compiled, "read", lambda *arguments: None)
        careful, careful_warnings = outcome(text, options)
    assert quick_warnings == careful_warnings
    if careful is not None:
        pd.testing.assert_frame_equal(quick, careful, check_exact=True)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
@example(1088)
@example(1485)
def test_both_paths_agree(seed):
    check(seed)


@pytest.mark.parametrize(
    "saved",
    [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": " ", "na_rep": "NA"}, {"quoting": 2}],
)
@pytest.mark.parametrize("index", [False, True])
def test_a_clean_file_takes_the_compiled_path_and_loses_no_digit(iris, saved, index, monkeypatch):
    frame = pd.concat([iris] * 3, ignore_index=True).astype({"Species": str})
    frame = frame.assign(third=frame.iloc[:, 0] / 3, count=range(450), code="007")
    frame.iloc[400, 1] = None
    results, read = [], compiled.read
    monkeypatch.setattr(compiled, "read", lambda *given: results.append(read(*given)) or results[0])
    found = mv.read_table(io.StringIO(frame.to_csv(index=index, **saved)))
    assert found is results[0]
    pd.testing.assert_frame_equal(found, frame, check_exact=True)
