"""The command line: a thin shell over `mlm`."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import pandas as pd

import mvmodels as mv
from mvmodels.base.calls import options_of
from mvmodels.datasets.catalogue import names as bundled_names
from mvmodels.report.files import format_of
from mvmodels.report.summary import Summary

_FORMATS = ("text", "html", "latex", "markdown", "csv")
_READER_OPTIONS = [name for name in options_of(mv.read_table) if name not in ("path", "progress")]
_EXAMPLE = "cbind(tear, gloss, opacity) ~ rate*additive"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mvmodels: error: {_for_the_shell(message)}\n")


def _for_the_shell(message: object) -> str:
    """One line, with Python's keyword arguments spelt as flags."""
    line = " ".join(str(message).split()).replace("header=False", "header=0")
    line = line.replace("typ=", "--type ").replace("typ must", "--type must")
    line = line.replace("digits must", "--digits must").partition(" For a picture call")[0]
    line = re.sub(r"\bskip=\[(\d+)\]", r"--skip-lines \1", line)
    return re.sub(rf"\b({'|'.join(_READER_OPTIONS)})=(\[[^]]*\])?", _as_flags, line)


def _as_flags(option: re.Match[str]) -> str:
    """One keyword argument as a flag, which is repeated for each item of a list."""
    flag = f"--{option[1].replace('_', '-')} "
    return " ".join(flag + item for item in (option[2] or "")[1:-1].split(", "))


def _lines(text: str) -> list[int]:
    if not re.fullmatch(r"\d+(, ?\d+)*", text):
        raise argparse.ArgumentTypeError(f"give line numbers, such as 2,5; got {text!r}")
    return [int(line) for line in text.split(",")]


def _parser() -> _Parser:
    parser = _Parser(
        prog="mvmodels",
        description="Fit a multivariate linear model and print its summary. Without arguments, "
        "analyse the bundled plastic film data.",
        epilog=f'Example: mvmodels "{_EXAMPLE}" plastic --test wilks --against "~ rate"',
    )
    add = parser.add_argument
    add("formula", nargs="?", help='such as "cbind(a, b) ~ g"; it is evaluated as Python code')
    add("data", nargs="?", help="a file, - for standard input, or a bundled data set's name")
    add("--test", help="pillai (the default), wilks, hotelling-lawley or roy")
    add("--type", help="of the tests by term: 1, 2 (the default) or 3")
    add("--against", metavar="FORMULA", help='a nested model to compare with, such as "~ g"')
    add("--weights", metavar="COLUMN", help="the column of weights")
    add("--format", type=str.lower, choices=_FORMATS, help="of what is printed; text by default")
    add("--output", metavar="FILE", help="write to a .docx, .xlsx, .html, .tex, .md, .csv or .txt")
    add("--digits", type=int, metavar="N", help="the decimals to show")
    add("--style", type=str.lower, choices=("default", "apa"))
    add("--version", action="version", version=f"mvmodels {mv.__version__}")
    add = parser.add_argument_group(
        "reading the file (found from the file unless given)"
    ).add_argument
    add("--sep", help="one character, tab or whitespace")
    add("--decimal", metavar="MARK")
    add("--thousands", metavar="MARK")
    add("--encoding")
    add("--header", type=int, metavar="LINE", help="the line of column names; 0 if there is none")
    add("--skip", type=int, metavar="N", help="leave out the first N lines")
    add("--skip-lines", type=_lines, metavar="LINES", help="leave out these lines, such as 2,5")
    add("--nrows", type=int, metavar="N", help="read N rows of data, and take none for a total")
    add("--sheet", metavar="NAME", help="a sheet, an object in an R file, or a file in an archive")
    add("--na-values", action="append", metavar="VALUE", help="a missing value; may be repeated")
    add("--as-text", action="append", metavar="COLUMN", help="keep as written; may be repeated")
    add("--no-labels", dest="labels", action="store_false", help="keep labelled variables' codes")
    return parser


def _read(arguments: argparse.Namespace) -> pd.DataFrame:
    name = arguments.data
    if name.lower() in bundled_names() and not os.path.isfile(name):
        return mv.datasets.load(name)
    options = {option: getattr(arguments, option) for option in _READER_OPTIONS}
    if arguments.header == 0:
        options["header"] = False
    if arguments.skip_lines:
        options["skip"] = [*range(1, (arguments.skip or 0) + 1), *arguments.skip_lines]
    options = {option: value for option, value in options.items() if value is not None}
    return mv.read_table(sys.stdin.buffer if name == "-" else name, **options)


def _analyse(arguments: argparse.Namespace) -> list[Summary]:
    is_example = arguments.formula is None
    data = mv.datasets.load("plastic") if is_example else _read(arguments)
    fit = mv.mlm(
        _EXAMPLE if is_example else arguments.formula, data, weights=arguments.weights
    ).fit()
    parts = [fit.summary(test=arguments.test or "pillai", typ=arguments.type or 2)]
    test, against = arguments.test or ("wilks" if is_example else "pillai"), arguments.against
    if is_example:
        parts.append(fit.anova(test, arguments.type or 1).summary())
        against = against or "~ rate"
    if against is not None:
        other = fit.update(against if "~" in against else f"~ {against}")
        parts.append(mv.anova(fit, other, test=test).summary())
    return parts


def _joined(parts: list[Summary]) -> Summary:
    tables = [table for part in parts for table in part.tables]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    return Summary(parts[0].title, tables, notes)


def _check_output(arguments: argparse.Namespace, look: dict[str, object]) -> None:
    """Check the output options before the analysis, which may take long."""
    if arguments.output is None:
        if arguments.format == "csv" and look:
            raise mv.OptionError("--format csv prints every digit. Round with --output.")
        return
    output, data = os.path.expanduser(arguments.output), os.path.expanduser(arguments.data or "")
    kind = format_of(output)
    if arguments.format not in (None, kind):
        raise mv.OptionError(f"'{output}' asks for {kind}, but --format for {arguments.format}.")
    if os.path.exists(output):
        source = os.fstat(0) if data == "-" else os.stat(data) if os.path.exists(data) else None
        if source is not None and os.path.samestat(source, os.stat(output)):
            raise mv.OptionError(f"--output would overwrite the data, '{output}'.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. A user's mistake gives one line and the exit status 2."""
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    if arguments.formula is not None and arguments.data is None:
        parser.error("give a formula and then a data file, or neither; see --help")
    look = {name: v for name in ("digits", "style") if (v := getattr(arguments, name)) is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mv.MVModelsWarning)
        try:
            _check_output(arguments, look)
            report = _joined(_analyse(arguments))
            if arguments.output is None:
                text = getattr(report, f"as_{arguments.format or 'text'}")(**look)
            else:
                report.save(arguments.output, **look)
        except mv.MVModelsError as error:
            parser.error(str(error))
    for message in dict.fromkeys(_for_the_shell(warning.message) for warning in caught):
        print(f"mvmodels: warning: {message}", file=sys.stderr)
    if arguments.output is None:
        _show(text)
    return 0


def _show(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python must not try to flush again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    sys.exit(main())
