"""Boxes of two factors, outlines on maps, the colours of heat maps and the names of arrows."""

import itertools

import numpy as np
import pytest
from matplotlib.text import Text
from scipy.spatial import ConvexHull

import mvmodels as mv
from tests.support import assert_close, dataset

CARS, DUNE = dataset("mtcars"), dataset("dune")


def texts(ax):
    return [text.get_text() for text in ax.texts if text.get_text()]


@pytest.mark.parametrize(("right", "group"), [("cyl*gear", None), ("cyl", "gear")])
def test_boxes_are_coloured_by_the_second_factor(right, group):
    (ax,) = mv.plots.box(f"mpg ~ {right}", CARS, group=group).axes
    legend = ax.get_legend()
    keys = {
        key.get_facecolor(): int(text.get_text())
        for key, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
    }
    cylinders = [int(label.get_text()) for label in ax.get_xticklabels()]
    cells = [
        (cylinders[round(box.get_path().vertices[:, 0].mean())], keys[box.get_facecolor()])
        for box in ax.patches
    ]
    assert cells == sorted(CARS.groupby(["cyl", "gear"]).groups)


def test_maps_outline_groups_and_show_their_stress():
    fit = mv.mds(DUNE.iloc[:, :30], metric="bray").fit(method="nonmetric", n_starts=2, rng=1)
    own = fit.embedding[DUNE["Management"] == "BF"].to_numpy()
    (ax,) = fit.plot(group=DUNE["Management"], hull=True).axes
    assert f"stress {fit.stress:.3f}" in ax.get_title()
    assert_close(ConvexHull(ax.patches[0].get_xy()).volume, ConvexHull(own).volume)
    (ax,) = fit.plot(group=DUNE["Management"], ellipse=0.95).axes
    offsets = ax.lines[0].get_xydata() - own.mean(axis=0)
    assert_close(np.sum(offsets @ np.linalg.inv(np.cov(own.T)) * offsets, axis=1), 5.99146, 1e-5)
    assert len(fit.plot(group=np.minimum(DUNE.index, 3), hull=True).axes[0].patches) == 4
    with pytest.raises(mv.OptionError, match="group="):
        fit.plot(hull=True)


def test_biplots_and_maps_take_the_same_options():
    plots = mv.pca(CARS).fit().plot_biplot, mv.mds(CARS, n_components=3).fit().plot
    for plot, (axes, names) in itertools.product(
        plots, [("dims", "names"), ("components", "labels")]
    ):
        ax = plot(**{axes: (1, 3), names: 4}, group="cyl").axes[0]
        assert "3" in ax.get_ylabel().split("(")[0]
        assert len(set(texts(ax)) & set(map(str, CARS.index))) == 4


def test_high_values_are_red_in_every_heat_map():
    figures = [mv.plots.heatmap(CARS, scale=scale) for scale in ("sd", "range", None)]
    for figure in [*figures, mv.corr(CARS).plot(), mv.dist(CARS).plot()]:
        red, green, blue, _ = figure.axes[0].images[0].get_cmap()(1.0)
        assert red > 2 * max(green, blue)


def test_only_the_longest_arrows_are_named():
    fit = mv.pca(DUNE.iloc[:, :30]).fit()
    ax = (figure := fit.plot_biplot()).axes[0]
    lengths = np.hypot(fit.loadings["PC1"], fit.loadings["PC2"])
    assert texts(ax) == lengths.nlargest(14).index.tolist()
    assert "14 longest of 30" in ax.get_title()
    figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_text()]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
