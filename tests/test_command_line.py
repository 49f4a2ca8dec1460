import gzip
import io
import subprocess
import sys
from pathlib import Path

import pytest

from mvmodels.__main__ import main

MODEL = "cbind(tear, gloss, opacity) ~ rate*additive"


def test_without_arguments_it_runs_the_example():
    shown = subprocess.run([sys.executable, "-m", "mvmodels"], capture_output=True, text=True)
    assert (shown.returncode, shown.stderr) == (0, "")
    assert all(figure in shown.stdout for figure in ("0.61814", "0.38186", "0.04989"))


def test_a_file_with_options(plastic, tmp_path, capsys):
    path = tmp_path / "film.csv"
    plastic.drop([0, 1, 2, 11]).to_csv(path, sep=";", decimal=",", index=False)
    assert main([MODEL, "--type", "III", str(path), "--against", "rate"]) == 0
    shown = capsys.readouterr().out
    assert "0.6163" in shown
    assert "Model 2: cbind(tear, gloss, opacity) ~ rate\n" in shown


@pytest.mark.parametrize(
    ("name", "sign"),
    [("html", "<table"), ("latex", "tabular"), ("markdown", "|:--|"), ("csv", "rate,1,0.38185")],
)
def test_formats(capsys, name, sign):
    main([MODEL, "plastic", "--test", "Wilks", "--format", name])
    assert sign in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([MODEL], "data file"),
        ([MODEL, "absent.csv"], "absent.csv"),
        (["tear ~ rat", "plastic"], "Did you mean 'rate'"),
        ([MODEL, "plastic", "--test", "wilkes"], "'wilks'"),
        ([MODEL, "plastic", "--type", "4"], "--type must be"),
        ([MODEL, "plastic", "--format", "pdf"], "--format"),
        ([MODEL, "plastic", "--output", "fit.pdf"], ".docx"),
        ([MODEL, "plastic", "--output", "absent/fit.md"], "cannot be written"),
        ([MODEL, "plastic", "--output", "fit.md", "--format", "csv"], "--format"),
        ([MODEL, "plastic", "--digits", "-1"], "--digits"),
        (["a ~ b", "marks.csv", "--output", "./marks.csv"], "overwrite the data"),
        (["tear ~ rate", "plastic", "--against", "~ gloss"], "not nested"),
        (["a ~ b", "marks.csv"], "--decimal ','"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(arguments, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "marks.csv").write_text("a;b\n1,234;1\n5,678;2\n")
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    shown = capsys.readouterr()
    assert (stopped.value.code, shown.out, shown.err.count("\n")) == (2, "", 1)
    assert cause in shown.err


def test_options_of_the_reader(tmp_path, capsys):
    rows = "".join(f"{i % 3},{i * i % 7}.5\n" for i in range(9))
    (tmp_path / "d.csv").write_text(f'a "title\ng,y\ncode,kg\n1,-999.0\n{rows}0,50\n')
    flags = "--skip 1 --skip-lines 3 --nrows 10 --na-values -999 --as-text g"
    main(["y ~ factor(g)", str(tmp_path / "d.csv"), *flags.split()])
    shown = capsys.readouterr()
    assert "9 used, 1 dropped" in shown.out
    assert not shown.err


def test_a_compressed_spss_file_on_standard_input(capsys, monkeypatch):
    content = gzip.compress(Path(__file__).with_name("io").joinpath("data/trial.sav").read_bytes())
    for flags, term in (([], "arm[T.high]"), (["--no-labels"], "\narm ")):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        main(["age ~ arm", "-", *flags])
        shown = capsys.readouterr().out
        assert term in shown
        assert ("high" in shown) == (not flags)


def test_advice_names_the_flags(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("x,y\n1,2\n-,-\n3,5\n4,4\n6,9\n")
    main(["y ~ x", str(tmp_path / "d.csv")])
    assert (
        "--na-values '-' to confirm it, or --as-text 'x' --as-text 'y'" in capsys.readouterr().err
    )


def test_a_warning_is_one_line(capsys):
    main(["mpg ~ wt^2", "mtcars"])
    assert capsys.readouterr().err.startswith("mvmodels: warning: In a formula")


def test_output_goes_to_the_file_alone(capsys, tmp_path):
    import docx

    path = tmp_path / "film.docx"
    main([MODEL, "plastic", "--test", "wilks", "--output", str(path), "--digits", "3"])
    assert capsys.readouterr().out == ""
    cells = [c.text for table in docx.Document(path).tables for r in table.rows for c in r.cells]
    assert "0.382" in cells


def test_skip_and_skip_lines(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("a,b\n1,2\nx,y\n9,9\n1,3\n2,4\n3,7\n4,8\n")
    main(["y ~ x", str(tmp_path / "d.csv"), "--skip", "2", "--skip-lines", "4"])
    assert "4 used" in capsys.readouterr().out
