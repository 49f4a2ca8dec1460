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
from mvmodels.datasets.catalogue import names as bundled_names
from mvmodels.report import Summary

_FORMATS = ("text", "html", "latex", "markdown", "csv")
_READER_OPTIONS = ("sep", "decimal", "thousands", "encoding", "header", "sheet")
_EXAMPLE = "cbind(tear, gloss, opacity) ~ rate*additive"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mvmodels: error: {_for_the_shell(message)}\n")


def _for_the_shell(message: object) -> str:
    """One line, with Python's keyword arguments spelt as flags."""
    line = " ".join(str(message).split()).replace("header=False", "header=0")
    line = line.replace("typ=", "--type ").replace("typ must", "--type must")
    return re.sub(rf"\b({'|'.join(_READER_OPTIONS)})=", r"--\1 ", line)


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
    add("--format", type=str.lower, choices=_FORMATS, default="text")
    add("--version", action="version", version=f"mvmodels {mv.__version__}")
    add = parser.add_argument_group(
        "reading the file (found from the file unless given)"
    ).add_argument
    add("--sep", help="one character, tab or whitespace")
    add("--decimal", metavar="MARK")
    add("--thousands", metavar="MARK")
    add("--encoding")
    add("--header", type=int, metavar="LINE", help="the line of column names; 0 if there is none")
    add("--sheet", metavar="NAME")
    return parser


def _read(arguments: argparse.Namespace) -> pd.DataFrame:
    name = arguments.data
    if name.lower() in bundled_names() and not os.path.isfile(name):
        return mv.datasets.load(name)
    options = {option: getattr(arguments, option) for option in _READER_OPTIONS}
    if arguments.header == 0:
        options["header"] = False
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


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. A user's mistake gives one line and the exit status 2."""
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    if arguments.formula is not None and arguments.data is None:
        parser.error("give a formula and then a data file, or neither; see --help")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mv.MVModelsWarning)
        try:
            parts = _analyse(arguments)
        except mv.MVModelsError as error:
            parser.error(str(error))
    for message in dict.fromkeys(_for_the_shell(warning.message) for warning in caught):
        print(f"mvmodels: warning: {message}", file=sys.stderr)
    tables = [table for part in parts for table in part.tables]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(
            getattr(Summary(parts[0].title, tables, notes), f"as_{arguments.format}")(), flush=True
        )
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python must not try to flush again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


if __name__ == "__main__":
    sys.exit(main())
