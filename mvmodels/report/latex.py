"""LaTeX that needs no package."""

from mvmodels.report.grid import Grid, Page

_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)


def render(page: Page) -> str:
    """The page as paragraphs and ``tabular`` environments."""
    parts = [rf"\noindent\textbf{{\large {_escape(page.title)}}}"] if page.title else []
    parts += [_grid(grid) for grid in page.grids]
    parts += [_note(note) for note in page.notes]
    return "\n\n\\medskip\n".join(parts)


def _escape(text: str) -> str:
    return text.translate(_ESCAPES).replace("--", "-{}-")


def _note(text: str) -> str:
    return rf"\noindent{{\footnotesize {_escape(text)}}}"


def _row(cells: tuple[str, ...]) -> str:
    line = " & ".join(map(_escape, cells))
    # The line break above would take a leading "[" or "*" for its own argument.
    return ("{}" if line.lstrip().startswith(("[", "*")) else "") + line + r" \\"


def _grid(grid: Grid) -> str:
    parts = [rf"\noindent\textbf{{{_escape(grid.title)}}}"] if grid.title else []
    parts += [rf"\noindent {_escape(line)}" for line in grid.heading]
    columns = "".join("l" if left else "r" for left in grid.left_aligned)
    lines = [rf"\noindent\begin{{tabular}}{{{columns}}}", r"\hline"]
    if grid.header is not None:
        lines += [_row(grid.header), r"\hline"]
    lines += [*map(_row, grid.rows), r"\hline", r"\end{tabular}"]
    return "\n\n".join([*parts, "\n".join(lines), *map(_note, grid.notes)])
