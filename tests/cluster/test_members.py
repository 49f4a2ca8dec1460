"""Every public member of the exploratory results works, on awkward labels and after pickling."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mvmodels as mv

FITS = {
    "dist": lambda d: mv.dist(d),
    "classical": lambda d: mv.mds("~ .", d).fit(),
    "nonmetric": lambda d: mv.mds("~ .", d).fit("nonmetric", n_starts=1),
    "isomap": lambda d: mv.isomap("~ .", d).fit(),
    "tsne": lambda d: mv.tsne("~ .", d).fit(theta=0, max_iter=300, rng=0),
    "hclust": lambda d: mv.hclust("~ .", d).fit(),
    "kmeans": lambda d: mv.kmeans("~ .", d).fit(n_starts=2, rng=0),
    "pam": lambda d: mv.pam(mv.dist(d).to_frame()).fit(n_starts=2, rng=0),
    "gmm": lambda d: mv.gmm("~ .", d, k=2, covariance="tied").fit(n_starts=2, rng=0),
    "dbscan": lambda d: mv.dbscan("~ .", d, eps=1.8, min_points=3).fit(),
    "classical outliers": lambda d: mv.outliers("~ .", d, rng=0),
    "mcd": lambda d: mv.outliers("~ .", d, "mcd", rng=0),
    "pcout": lambda d: mv.outliers("~ .", d, "pcout"),
}


@pytest.mark.parametrize("name", FITS)
def test_every_member_works(name):
    x = np.random.default_rng(0).normal(size=(17, 3)) + 3 * (np.arange(17) % 2)[:, None]
    x[3, 0] = np.nan
    frame = pd.DataFrame(x, [rf"$\q{i // 2}$" for i in range(17)], [r"$\a$", "size", "<b>|"])
    result = pickle.loads(pickle.dumps(FITS[name](frame)))
    for member in [name for name in dir(result) if not name.startswith("_") and name != "save"]:
        value = getattr(result, member)
        value = value() if inspect.ismethod(value) else value
        if isinstance(value, Figure):
            value.draw_without_rendering()
        if member in ("labels", "embedding", "distances", "silhouette", "cut", "posterior"):
            assert list(getattr(value, "index", value)) == list(frame.dropna().index)
    summary = result.summary()
    for text in summary.as_html(), summary.as_latex(), summary.as_markdown(), summary.as_csv():
        assert "16" in text
    assert max(map(len, summary.as_text().encode("cp1252").splitlines())) <= 80
