"""HTML, for notebooks and web pages."""

from html import escape

from mvmodels.report.grid import Grid, Page


def render(page: Page) -> str:
    """The page as an HTML fragment."""
    parts = [f"<h3>{escape(page.title)}</h3>"] if page.title else []
    parts += [_grid(grid) for grid in page.grids]
    parts += [_note(note) for note in page.notes]
    # The extra classes stop a notebook's MathJax from reading a "$" in a name as mathematics.
    opening = '<div class="mvmodels tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, *parts, "</div>"])


def _note(text: str) -> str:
    return f"<p><small>{escape(text)}</small></p>"


def _row(grid: Grid, cells: tuple[str, ...], n_headers: int) -> str:
    def cell(column: int) -> str:
        tag = "th" if column < n_headers else "td"
        side = "left" if grid.left_aligned[column] else "right"
        return f'<{tag} style="text-align:{side}">{escape(cells[column])}</{tag}>'

    return "<tr>" + "".join(map(cell, range(len(cells)))) + "</tr>"


def _grid(grid: Grid) -> str:
    above = [f"<strong>{escape(grid.title)}</strong>"] if grid.title else []
    above += map(escape, grid.heading)
    lines = ["<p>" + "<br>".join(above) + "</p>"] if above else []
    lines.append('<table style="margin-left:0">')
    if grid.header is not None:
        lines.append(f"<thead>{_row(grid, grid.header, len(grid.header))}</thead>")
    lines += ["<tbody>", *(_row(grid, row, grid.n_labels) for row in grid.rows), "</tbody></table>"]
    return "\n".join(lines + [_note(note) for note in grid.notes])
