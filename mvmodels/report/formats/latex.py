"""LaTeX that fits the page of a default article. Only booktabs' rules need a package."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence

from mvmodels.exceptions import MVModelsWarning, OptionError
from mvmodels.report.formats.widths import text_width
from mvmodels.report.grid import Grid, Number, Page, Picture, Stars, Symbol

_COMMANDS = (
    "αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ρrho ςvarsigma σsigma τtau υupsilon φphi χchi ψpsi ωomega ϕphi ϵepsilon ΓGamma ΔDelta ∆Delta "
    "ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ~sim ∼sim ≤le ⩽le ≥ge ⩾ge ≠ne "
    "≈approx ≡equiv ∝propto ≪ll ≫gg √surd ∞infty ×times ±pm ∓mp ⋅cdot ∗ast ∑Sigma ∂partial ∈in "
    "∩cap ∪cup ↔leftrightarrow ⇒Rightarrow ℓell"
)
_MATHEMATICS = {
    **{entry[0]: "\\" + entry[1:] for entry in _COMMANDS.split()},
    **{char: f"^{x}" for char, x in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿⁱ", "0123456789+-()ni", strict=True)},
    **{
        char: f"_{x}"
        for char, x in zip("₀₁₂₃₄₅₆₇₈₉₊₋₍₎ₐₑᵢⱼₖₘₙₚₜₓ", "0123456789+-()aeijkmnptx", strict=True)
    },
    **{"−": "-", "′": "'", "″": "''"},
}
# What pdflatex cannot set in a default article: other alphabets, and a few Latin letters.
_NEEDS_A_PACKAGE = re.compile(r"[^\0-ſȘ-ț–—‘’“”†‡•…‰€™←↑→↓℃№]|[«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ]")
_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {char: f"${code}${{}}" for char, code in _MATHEMATICS.items()}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        **dict.fromkeys("\u2009\u202f", r"\,"),
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)
_NUMBER = re.compile(r"(\(?)([<>]? ?-?[\d.]+|-?Inf)(?:e([-+]\d+))?(%?)(\)?)([*.]*)")
# The width of the text of a default article, in points.
_TEXT_WIDTH = 345.0
# Each font size: its command, its width relative to normal, and the column padding in points.
_SIZES = (("", 1.0, 6), (r"\small", 0.93, 4), (r"\footnotesize", 0.855, 3))
_MAX_ROWS = 33


def render(page: Page, label: str | None = None, booktabs: bool = False) -> str:
    """The page as paragraphs and ``tabular`` environments; with a caption or a label, as floats."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.+/ -]+", label)):
        raise OptionError(f"label must be a plain name such as 'tab:anova'; got {label!r}.")
    latex = _render(page, label, booktabs)
    if characters := sorted(set(_NEEDS_A_PACKAGE.findall(latex))):
        warnings.warn(
            f"By default pdflatex cannot set {' '.join(characters[:10])}. Load the packages for "
            "that alphabet, or compile with xelatex and a font that has it.",
            MVModelsWarning,
            stacklevel=2,
        )
    return latex


def figure(picture: Picture, file_name: str) -> str:
    """The picture's file, as a float if it has a caption. It needs the package graphicx."""
    share = min(picture.width / _TEXT_WIDTH, 1)
    image = rf"\includegraphics[width={share:.2f}\linewidth]{{{file_name}}}"
    if not picture.caption:
        return rf"\noindent{image}"
    caption = rf"\caption{{{_escape(picture.caption, breakable=True)}}}"
    return "\n".join([r"\begin{figure}[htbp]", image, caption, r"\end{figure}"])


def article(body: str) -> str:
    """A whole document around `body`."""
    opening = [r"\documentclass{article}", r"\usepackage{booktabs,graphicx}", r"\begin{document}"]
    return "\n".join([*opening, body, r"\end{document}"])


def _render(page: Page, label: str | None, booktabs: bool) -> str:
    floats = bool(page.caption or label)
    has_own_title = floats and not page.title and len(page.grids) == 1
    rules = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else (r"\hline",) * 3
    blocks = [
        block
        for grid in page.grids
        for block in _blocks(grid, "" if has_own_title else grid.title, page.is_apa, rules)
    ]
    if page.notes:
        blocks.append(("\n\n".join(map(_note, page.notes)), 2 * len(page.notes)))
    if not floats:
        title = [_paragraph(rf"\textbf{{\large {_escape(page.title)}}}")] if page.title else []
        return "\n\n\\medskip\n".join([*title, *(text for text, _ in blocks)])
    caption = _escape(page.title or (page.grids[0].title if page.grids else ""), breakable=True)
    opening = rf"\caption{{{caption}}}" + (rf"\label{{{label}}}" if label else "")
    # A float cannot break across pages, so long output is split into several floats.
    pages: list[list[str]] = [[opening]]
    used = 0
    for text, n_rows in blocks:
        if used and used + n_rows > _MAX_ROWS + 6:
            pages.append([_paragraph(rf"\tablename~\thetable: {caption} (continued)")])
            used = 0
        pages[-1].append(text)
        used += n_rows
    bodies = ("\n\n\\medskip\n".join(each) for each in pages)
    return "\n\n".join(f"\\begin{{table}}[htbp]\n{body}\n\\end{{table}}" for body in bodies)


def _escape(text: str, breakable: bool = False) -> str:
    """The text as LaTeX. With `breakable`, a long name may break across lines."""
    text = unicodedata.normalize("NFC", text)
    pieces = re.findall(r"\s+|[^\s:_*+]{1,16}[:_*+]*|[:_*+]+", text) if breakable else [text]
    is_long = any(len(word) > 24 for word in text.split())
    joined = (r"\allowbreak{}" if is_long else "").join(
        piece.translate(_ESCAPES) for piece in pieces
    )
    return re.sub(r"\$\{\}(?= |$)", "$", re.sub("-(?=-)", "-{}", joined))


def _paragraph(latex: str) -> str:
    return rf"{{\raggedright\noindent {latex}\par}}"


def _note(text: str) -> str:
    # LaTeX sets ' as a closing quote, so an opening one must be written as `.
    escaped = re.sub(r"(?<![\w)\]}])'(?=[^']*')(?=\S| ')", "`", _escape(text, breakable=True))
    return _paragraph(rf"\footnotesize {escaped}")


def _number(text: str) -> str:
    if not (found := _NUMBER.fullmatch(text)):
        return _escape(text)
    opening, digits, power, percent, closing, stars = found.groups()
    digits = digits.replace(" ", "").replace("Inf", r"\infty")
    body = digits + (rf"\times10^{{{int(power)}}}" if power else "")
    body = body if re.fullmatch(r"[\d.]+", body) else f"${body}$"
    marks = rf"\makebox[0pt][l]{{{_stars(stars)}}}" if stars else ""
    return opening + body + _escape(percent) + closing + marks


def _stars(text: str) -> str:
    return "$^{" + text.replace(".", r"\cdot") + "}$" if text else ""


def _cell(text: str, breakable: bool) -> str:
    if isinstance(text, Number):
        return _number(text)
    if isinstance(text, Stars):
        return _stars(text)
    return rf"\textit{{{_escape(text)}}}" if isinstance(text, Symbol) else _escape(text, breakable)


def _width(text: str) -> float:
    """The printed width of a cell in points, allowing for signs and exponents in math mode."""
    plain = text_width(text)
    if isinstance(text, Number):
        return (
            plain
            + 4.5 * text.startswith("-")
            + 3 * ("<" in text)
            + 14 * ("e" in text)
            + 9 * ("*" in text)
        )
    return 0.85 * plain if isinstance(text, Stars) else 1.05 * plain


def _blocks(
    grid: Grid, title: str, is_apa: bool, rules: Sequence[str]
) -> Iterator[tuple[str, int]]:
    """Pieces that each fit on a page, with their number of lines."""
    font = r"\textit" if is_apa else r"\textbf"
    above = [_paragraph(f"{font}{{{_escape(title, breakable=True)}}}")] if title else []
    above += [_paragraph(_escape(line, breakable=True)) for line in grid.heading]
    natural = grid.widths(_width)
    size, scale, gap = next(
        (x for x in _SIZES if sum(x[1] * w + 2 * x[2] for w in natural) <= _TEXT_WIDTH), _SIZES[-1]
    )
    if grid.header is None:
        size, scale, gap = _SIZES[0]
    wrapped = _wrapped_widths(grid, [scale * width for width in natural], gap)
    widths = [wrapped.get(c, scale * width) + 2 * gap for c, width in enumerate(natural)]
    pieces = [
        (_tabular(grid, panel, part, wrapped, rules), len(part) + 3)
        for panel in grid.panels(widths, _TEXT_WIDTH)
        for start in range(0, max(len(grid.rows_in(panel)), 1), _MAX_ROWS)
        for part in [grid.rows_in(panel)[start : start + _MAX_ROWS]]
    ]
    for number, (tabular, n_rows) in enumerate(pieces, start=1):
        setting = rf"{size}\setlength{{\tabcolsep}}{{{gap}pt}}" if size else ""
        sized = rf"{{{setting}\renewcommand{{\arraystretch}}{{1.12}}%" + f"\n{tabular}}}"
        text = "\n\\nopagebreak\n".join(
            [*above, (r"\smallskip" if above else "") + rf"\noindent{sized}"]
        )
        notes = list(map(_note, grid.notes)) if number == len(pieces) else []
        yield "\n\n\\smallskip\n".join([text, *notes]), n_rows + len(above) + 2 * len(notes)
        above = []


def _wrapped_widths(grid: Grid, widths: Sequence[float], gap: int) -> dict[int, float]:
    """The widths of the columns whose text must wrap for the table to fit the page."""
    if sum(widths) + 2 * gap * len(widths) <= _TEXT_WIDTH:
        return {}
    labels, rest = range(grid.n_labels), range(grid.n_labels, len(widths))
    most = _TEXT_WIDTH * 0.55 / max(len(labels), 1) - 2 * gap
    too_wide = sum(widths[c] + 2 * gap for c in labels) > 0.55 * _TEXT_WIDTH
    wrapped = {c: most for c in labels if too_wide and widths[c] > most}
    room = _TEXT_WIDTH - sum(wrapped.get(c, widths[c]) + 2 * gap for c in labels) - 2 * gap - 1
    return wrapped | {c: room for c in rest if widths[c] > room}


def _tabular(
    grid: Grid,
    panel: Sequence[int],
    rows: Sequence[Sequence[str]],
    wrapped: dict[int, float],
    rules: Sequence[str],
) -> str:
    def line(cells: Sequence[str]) -> str:
        texts = [_cell(cells[c], c in wrapped) for c in panel]
        for at, column in enumerate(panel):
            if column in wrapped:
                side = "raggedright" if grid.left_aligned[column] else "raggedleft"
                texts[at] = rf"\parbox[t]{{{wrapped[column]:.0f}pt}}{{\{side} {texts[at]}\strut}}"
        joined = " & ".join(texts)
        # The line break above would take a leading "[" or "*" for its own argument.
        return ("{}" if joined.lstrip().startswith(("[", "*", "(")) else "") + joined + r" \\"

    def alignment(column: int) -> str:
        has_stars = any(isinstance(row[column], Stars) for row in grid.rows)
        if any(isinstance(row[column], Number) and "*" in row[column] for row in grid.rows):
            return r"r@{\hspace{2em}}"
        return "@{}l" if has_stars else "l" if grid.left_aligned[column] else "r"

    lines = [rf"\begin{{tabular}}{{{''.join(map(alignment, panel)) or 'l'}}}", rules[0]]
    if grid.header is not None:
        lines += [line(grid.header), rules[1]]
    return "\n".join([*lines, *map(line, rows), rules[2], r"\end{tabular}"])
