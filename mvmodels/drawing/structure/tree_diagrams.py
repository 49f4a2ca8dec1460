"""Pictures of trees, forests and dendrograms."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    colour,
    label_axes,
    legend,
    one_panel,
    plain,
    plain_all,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_WIDTH = 20
_MOST_LINES = 5
_FONT_SIZE = 9


@dataclass(frozen=True)
class Box:
    """A node, whose children have twice its `number` and one more. `group` gives its colour."""

    number: int
    condition: str
    text: str
    group: int | None


def _wrapped(condition: str) -> str:
    # A name is never cut, and the comparison stays with its number.
    for sign in ("<", ">="):
        condition = condition.replace(f" {sign} ", f" {sign}\N{NO-BREAK SPACE}")
    lines = textwrap.wrap(condition, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], "...}"])


def plot_tree(boxes: Sequence[Box], title: str, ax: "Axes | None") -> "Figure":
    """Boxes given parents first, each under the condition that leads to it."""
    from matplotlib.colors import to_rgb

    numbers = {box.number for box in boxes}
    leaves = [box.number for box in boxes if 2 * box.number not in numbers]
    across = {number: float(place) for place, number in enumerate(leaves)}
    for number in sorted(numbers - set(leaves), reverse=True):
        across[number] = (across[2 * number] + across[2 * number + 1]) / 2
    levels = max(numbers).bit_length()
    lines = [f"{_wrapped(box.condition)}\n{box.text}".split("\n") for box in boxes]
    width = 0.072 * max(len(line) for each in lines for line in each) + 0.2
    height = 0.155 * max(map(len, lines)) + 0.5
    needed = np.array([width * len(leaves), height * levels])
    figure, ax = one_panel(ax, (max(needed[0] + 0.2, 4.5), needed[1] + 0.5))
    # On the user's own axes the text shrinks to fit.
    shrink = min(1.0, 1.25 * float(np.min(ax.bbox.size / (figure.dpi * needed))))
    style: dict[str, Any] = {"ha": "center", "fontsize": _FONT_SIZE * shrink}
    style["textcoords"] = "offset points"
    fork = 1 - (0.155 * max(box.text.count("\n") + 1 for box in boxes) + 0.27) / height
    for box in boxes:
        x, y = across[box.number], 1 - box.number.bit_length()
        if box.number > 1:
            start = across[box.number // 2]
            ax.plot([start, start, x, x], [y + 1, y + fork, y + fork, y], color=GREY, linewidth=1)
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            text = plain(_wrapped(box.condition))
            ax.annotate(text, (x, y), (0, 6 * shrink), va="bottom", bbox=backing, **style)
        edge = np.array(to_rgb(BLUE if box.group is None else colour(box.group)))
        tint = 0.3 if box.number in leaves else 0.06
        frame = {"boxstyle": "round", "facecolor": 1 - tint * (1 - edge), "edgecolor": edge}
        ax.annotate(plain(box.text), (x, y), (0, 0), va="top", bbox=frame, **style)
    ax.set(xlim=(-0.5, len(leaves) - 0.5), ylim=(fork - levels, 0.15))
    ax.set_axis_off()
    label_axes(ax, title=title)
    return figure


def dendrogram_lines(merges: FloatArray) -> tuple[IntArray, FloatArray]:
    """The order of the leaves, and each merger's bracket as four points (position, height).

    scipy's own drawing recurses, and fails on the long chains that single linkage makes.
    """
    from scipy.cluster.hierarchy import leaves_list

    n, leaves, children = len(merges) + 1, leaves_list(merges), merges[:, :2].astype(int)
    x, y = np.zeros(2 * n - 1), np.append(np.zeros(n), merges[:, 2])
    x[leaves] = np.arange(n)
    for node, (left, right) in enumerate(children, start=n):
        x[node] = (x[left] + x[right]) / 2
    heights = np.column_stack([y[children[:, 0]], y[n:], y[n:], y[children[:, 1]]])
    return leaves, np.stack([x[children[:, [0, 0, 1, 1]]], heights], axis=2)


def plot_complexity(table: pd.DataFrame, chosen: int, ax: "Axes | None") -> "Figure":
    """Training and cross-validated error against the number of leaves."""
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    figure, ax = one_panel(ax)
    leaves, error, std_err = table["n_leaves"], table["cv_error"], table["cv_std_err"]
    least = error.idxmin()
    handles = [
        ax.errorbar(leaves, error, std_err, color=BLUE, marker="o", markersize=3, elinewidth=0.7),
        *ax.plot(leaves, table["rel_error"], color=GREY),
        ax.axhline(error[least] + std_err[least], color=BLUE, linestyle=":", linewidth=1),
        ax.scatter(leaves[chosen], error[chosen], 130, facecolor="none", edgecolor=RED, zorder=4),
    ]
    if leaves.max() > 30:
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter(ScalarFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    names = ["Cross-validated, ± 1 standard error", "Training rows", "Least + 1 standard error"]
    legend(ax, handles, [*names, "Chosen tree"])
    label_axes(ax, "Leaves", "Error relative to the root's", "Cost-complexity pruning")
    return figure


def plot_error_curve(errors: pd.Series, name: str, ax: "Axes | None") -> "Figure":
    """An error against the number of trees."""
    figure, ax = one_panel(ax, (6.4, 4.2))
    ax.plot(errors.index, errors.to_numpy(), color=BLUE)
    label_axes(ax, "Trees", name, "Random forest")
    return figure


def plot_importance(table: pd.DataFrame, measure: str, ax: "Axes | None") -> "Figure":
    """A dot for each term, with its standard deviation if the table has one."""
    figure, ax = one_panel(ax, (6.4, max(1.3 + 0.28 * len(table), 2.4)))
    rows = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=1, linestyle="--")
    ax.errorbar(table["importance"], rows, xerr=table.get("std"), fmt="o", color=BLUE, linewidth=1)
    ax.set_yticks(rows, plain_all(table.index))
    ax.set_ylim(len(table) - 0.5, -0.5)
    title = "Importance, ± 1 SD over the trees" if "std" in table else "Importance"
    label_axes(ax, measure, title=title)
    return figure
