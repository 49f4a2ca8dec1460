"""Applied multivariate statistics from formulas, in the style of statsmodels.

>>> import mvmodels as mv
>>> plastic = mv.datasets.load("plastic")
>>> full = mv.mlm("cbind(tear, gloss, opacity) ~ rate*additive", plastic).fit()
>>> print(round(full.aic, 4))
138.9157
"""

from mvmodels import datasets, plots
from mvmodels.base.comparison import anova
from mvmodels.base.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    LimitError,
    MVModelsError,
    MVModelsWarning,
    OptionError,
)
from mvmodels.base.limits import limits
from mvmodels.classify import *  # noqa: F403
from mvmodels.cluster import *  # noqa: F403
from mvmodels.distances import *  # noqa: F403
from mvmodels.factor import *  # noqa: F403
from mvmodels.inference.adjustment import adjust_pvalues
from mvmodels.inference.assumptions import box_m, mardia
from mvmodels.inference.bootstrap import bootstrap
from mvmodels.inference.hotelling import hotelling
from mvmodels.io.reader import read_table
from mvmodels.linear.choice import compare, select
from mvmodels.linear.model import MANOVA, MLM, manova, mlm
from mvmodels.linear.sur import SUR, sur
from mvmodels.mixed import *  # noqa: F403
from mvmodels.ordination import *  # noqa: F403
from mvmodels.trees import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "MANOVA",
    "MLM",
    "SUR",
    "ConvergenceWarning",
    "DataError",
    "FormulaError",
    "LimitError",
    "MVModelsError",
    "MVModelsWarning",
    "OptionError",
    "adjust_pvalues",
    "anova",
    "bootstrap",
    "box_m",
    "compare",
    "datasets",
    "hotelling",
    "limits",
    "manova",
    "mardia",
    "mlm",
    "plots",
    "read_table",
    "select",
    "sur",
]
