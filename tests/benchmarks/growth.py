"""Time and memory at ten times the rows."""

import tracemalloc

import pandas as pd

import mvmodels as mv
from mvmodels.report.summary import Table
from tests.benchmarks import data
from tests.benchmarks.speed import timed

VARIABLES = " + ".join(data.RESPONSES)


def linear_fit(frame):
    return mv.mlm(data.LINEAR, frame).fit()


JOBS = {
    "fit and anova": (data.linear, lambda frame: linear_fit(frame).anova()),
    "influence": (data.linear, lambda frame: linear_fit(frame).get_influence().summary_frame()),
    "prediction": (data.linear, lambda frame: linear_fit(frame).get_prediction(frame).se_obs),
    "factor scores": (
        lambda n: data.factors(n, 20, 3),
        lambda frame: mv.factanal("~ .", frame, n_factors=3).fit().scores(),
    ),
    "LDA": (data.linear, lambda frame: mv.lda(f"a ~ {VARIABLES}", frame).fit().predict_proba()),
    "repeated measures": (
        lambda n: data.growth_curves(n // 10),
        lambda frame: mv.aov("y ~ factor(t) + Error(s/factor(t))", frame).fit().repeated(),
    ),
    "mixed model": (
        lambda n: data.growth_curves(n // 10),
        lambda frame: mv.lmer("y ~ t + (t | s)", frame).fit().bse,
    ),
}


def peak_megabytes(job, frame):
    """What numpy and Python allocate, and at most what Arrow does, beyond the frame."""
    import pyarrow

    usual = pyarrow.default_memory_pool()
    # Kept alive for good, because buffers from it may outlive this call.
    POOLS.append(pyarrow.proxy_memory_pool(usual))
    pyarrow.set_memory_pool(POOLS[-1])
    tracemalloc.start()
    job(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pyarrow.set_memory_pool(usual)
    return (peak + POOLS[-1].max_memory()) / 1e6


POOLS = []


def run():
    rows = {}
    for name, (make, job) in JOBS.items():
        small, large = (
            (timed(job, frame, 5)[0], peak_megabytes(job, frame))
            for frame in map(make, (10**5, 10**6))
        )
        rows[name] = [large[0], large[0] / small[0], large[1], large[1] / small[1]]
    columns = ["seconds", "time ratio", "MB", "memory ratio"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    formats = dict(zip(columns, [2, 1, 0, 1], strict=True))
    return Table(frame, "At 10⁶ rows, and the ratios to 10⁵ rows", formats=formats)
