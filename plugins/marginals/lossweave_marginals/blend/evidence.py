"""The names by which `benchmarks/blend` imports the features."""

from lossweave_marginals.blend.features import Features as Evidence
from lossweave_marginals.blend.features import cohort_features as gather

__all__ = ["Evidence", "gather"]
