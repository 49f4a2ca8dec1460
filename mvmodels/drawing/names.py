"""Labels beside points, placed to hide as little as possible, with leader lines if needed."""

from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray

# In points, from the point to the nearest edge of its name.
_DISTANCES = np.array([3, 12, 24, 40, 60, 85, 115, 150, 190, 240])
_ANGLES = np.pi / 8 * np.array([0, 8, 4, 12, 2, 6, 14, 10, 1, 7, 15, 9, 3, 5, 13, 11])
_MOST_OBSTACLES = 1500


def text_size(text: Any, content: str | None = None) -> tuple[float, float]:
    """The width and height in points of a Text, or of other `content` in its font, unrotated."""
    from matplotlib.textpath import text_to_path

    lines = (text.get_text() if content is None else content).split("\n")
    font = text.get_fontproperties()
    widths = [
        text_to_path.get_text_width_height_descent(x.replace(r"\$", "$"), font, False)[0]
        for x in lines
        if x
    ]
    # On a screen, letters are spaced to whole pixels.
    return 1.04 * max(widths, default=0.0), font.get_size_in_points() * (1.2 * len(lines) - 0.1)


class Names:
    """All the names on one Axes, so that they keep clear of each other."""

    def __init__(self, ax: Any) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.transforms import Affine2D

        self._ax, self._texts, self._clutter = ax, [], np.empty((0, 2))  # type: ignore[var-annotated]
        # Leader lines, like the labels, are offset from their data points in typographic points.
        self._leaders = LineCollection(
            [], colors="#999999", linewidths=0.5, offset_transform=ax.transData,
            transform=Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans,
        )  # fmt: skip
        self._leaders.set_in_layout(False)
        ax.add_collection(self._leaders, autolim=False)

    def add(
        self, points: FloatArray, texts: list[str], clutter: FloatArray, style: dict[str, Any]
    ) -> None:
        """More names, and more points for all names to avoid."""
        self._clutter = np.vstack(
            [self._clutter, points, clutter[:: len(clutter) // _MOST_OBSTACLES + 1]]
        )
        for point, text in zip(points, texts, strict=True):
            if np.isfinite(point).all():
                made = self._ax.annotate(
                    text,
                    point,
                    (0, 0),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    **style,
                )
                made.set_in_layout(False)
                self._texts.append(made)

    def place(self) -> None:
        """Find each name's place, for the present size and limits of the axes."""
        ax, to_points = self._ax, 72 / self._ax.figure.dpi
        frame = np.asarray(ax.bbox.extents)[None, :] * to_points
        marks = ax.transData.transform(self._clutter) * to_points
        marks = marks[np.isfinite(marks).all(axis=1)]
        marks, taken = np.column_stack([marks - 2, marks + 2]), np.empty((0, 4))
        directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
        ends = (_DISTANCES[:, None, None] * directions).reshape(-1, 2)
        distance = np.repeat(_DISTANCES, len(_ANGLES))
        leaders, anchors = [], []
        for text in self._texts:
            size, spot = np.array(text_size(text)) + 1, ax.transData.transform(text.xy) * to_points
            offsets = (
                ends + np.tile(np.clip(2.7 * directions, -1, 1), (len(_DISTANCES), 1)) * size / 2
            )
            boxes = np.column_stack([spot + offsets - size / 2, spot + offsets + size / 2])
            # Overlapping another label, or leaving the axes, costs more than hiding any points.
            cost = (
                1000 * (_overlap(boxes, taken) + size.prod() - _overlap(boxes, frame)).round(3)
                + 3 * distance
            )
            nearest = np.argsort(cost, kind="stable")[:48]
            best = nearest[
                np.argmin(cost[nearest] + np.minimum(_overlap(boxes[nearest], marks), 150))
            ]
            taken = np.vstack([taken, boxes[best]])
            text.xyann = tuple(offsets[best])
            if distance[best] > _DISTANCES[0]:
                leaders.append([ends[best] * 2.5 / distance[best], ends[best]])
                anchors.append(text.xy)
        self._leaders.set_segments(leaders)
        self._leaders.set_offsets(np.reshape(anchors, (-1, 2)))


def _overlap(boxes: FloatArray, others: FloatArray) -> FloatArray:
    low = np.maximum(boxes[:, None, :2], others[None, :, :2])
    high = np.minimum(boxes[:, None, 2:], others[None, :, 2:])
    return np.maximum(high - low, 0).prod(axis=2).sum(axis=1)
