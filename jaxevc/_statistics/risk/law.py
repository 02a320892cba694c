"""The path by which stored risks name their marginal models."""

from .marginal import MarginalModel

Law = MarginalModel
