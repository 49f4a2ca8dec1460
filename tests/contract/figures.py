"""Find text that overlaps other text, or that leaves its figure."""

import numpy as np
from matplotlib.text import Text
from matplotlib.transforms import Bbox


def _hidden_ticks(figure):
    """Ticks beyond the limits have labels too, which are never drawn."""
    for ax in figure.findobj(lambda each: hasattr(each, "xaxis")):
        for axis in (ax.xaxis, ax.yaxis):
            drawn = axis._update_ticks() if ax.axison and axis.get_visible() else []
            for tick in {*axis.majorTicks, *axis.minorTicks} - set(drawn):
                yield from (tick.label1, tick.label2)


def text_boxes(figure):
    figure.draw_without_rendering()
    hidden = set(_hidden_ticks(figure))
    texts = dict.fromkeys(figure.findobj(Text))
    shown = [t for t in texts if t.get_visible() and t.get_text().strip() and t not in hidden]
    # An annotation's own extent would take in its arrow.
    return [(text.get_text(), Text.get_window_extent(text).padded(-1)) for text in shown]


def faults_of(figure):
    boxes = text_boxes(figure)
    page = figure.bbox.padded(1)
    faults = [
        f"clipped: {t!r}"
        for t, box in boxes
        if Bbox.union([box, page]).size.sum() > page.size.sum() + 1e-6
    ]
    ends = np.array([box.extents for _, box in boxes]).reshape(-1, 4)
    crosses = np.all(ends[:, None, :2] < ends[:, 2:], axis=2)
    pairs = np.argwhere(np.triu(crosses & crosses.T, 1))
    return faults + [f"{boxes[a][0]!r} overlaps {boxes[b][0]!r}" for a, b in pairs]
