"""Repeated measures: linear mixed models and the within estimator."""

from mvmodels.mixed.model import MixedLM, lmer
from mvmodels.mixed.within import FixedEffects, fixed_effects

__all__ = ["FixedEffects", "MixedLM", "fixed_effects", "lmer"]
