"""The estimated margins by name, and `RankMargin`, which puts ranks and regressions together."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray
from ..._kernels import Ordering
from ..sample import Rows, Sample
from .gev import GEVMargin
from .location_scale import design_matrix, fitted_residuals, robust_fit
from .margin import Fitted, Margin, MarginInfluence, Tail
from .quantile_regression import tail_fit
from .ranks import RankInfluence, ranks_to_y, with_soft_derivative, without_derivative


class RankMargin(Margin):
    is_estimated = is_ranked = True
    failure = (
        "The fit on the covariates failed for column {}, as happens with few rows or when most "
        "values are tied. Use fewer covariates or longer blocks."
    )

    def __init__(self, is_soft: bool) -> None:
        self.is_soft = is_soft

    def needs_scaling(self, covariates: AnyArray | None) -> bool:
        return covariates is not None

    def fit(
        self,
        x: jax.Array,
        weights: jax.Array | None,
        covariates: jax.Array | None,
        tail: Tail | None,
    ) -> Fitted:
        if not self.is_soft:
            x, covariates = jax.tree.map(without_derivative, (x, covariates))
        cells = jnp.ones_like(x) if weights is None else weights
        has_converged = jnp.ones(x.shape[1], bool)
        if covariates is not None:
            fit = robust_fit if tail is None else functools.partial(tail_fit, **tail._asdict())
            design = design_matrix(covariates, x)
            x, _, has_converged = fitted_residuals(fit, x, design, cells / cells.sum(0))
        y = ranks_to_y(jax.lax.stop_gradient(x), weights)
        y = with_soft_derivative(y, x, cells != 0) if self.is_soft else y
        return Fitted(y, None, has_converged)

    def response(
        self, sample: Sample, rows: Rows, from_top: Ordering | list[Ordering] | None
    ) -> MarginInfluence:
        """A regression on covariates has no first-order effect on the ranks of its residuals."""
        return RankInfluence.of(sample, rows, from_top)


Ranked = Literal["rank", "soft_rank"]
Estimated = Ranked | Literal["gev"]

ESTIMATED: dict[str, Margin] = {
    "rank": RankMargin(is_soft=False),
    "soft_rank": RankMargin(is_soft=True),
    "gev": GEVMargin(),
}
_KNOWN = Margin()


def margin_named(name: object) -> Margin:
    return ESTIMATED.get(name, _KNOWN) if isinstance(name, str) else _KNOWN


def margin_of(sample: Sample) -> Margin:
    return margin_named(sample.margins)
