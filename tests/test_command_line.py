import subprocess
import sys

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


def test_a_warning_is_one_line(capsys):
    main(["mpg ~ wt^2", "mtcars"])
    assert capsys.readouterr().err.startswith("mvmodels: warning: In a formula")
