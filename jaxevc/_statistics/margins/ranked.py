"""Rank margins: of the values, or of what their covariates leave of them."""

import functools

import jax
import jax.numpy as jnp

from ..._base.arrays import AnyArray
from ..._kernels import Ordering
from ..sample import Rows, Sample
from .location_scale import design_matrix, fitted_residuals, robust_fit
from .margin import Fitted, Margin, Response, Tail
from .moving_tail import tail_fit
from .ranks import RankResponse, ranks_to_y, without_derivative
from .soft_ranks import with_soft_derivative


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
    ) -> Response:
        """A regression on covariates has no first-order effect on the ranks of its residuals."""
        return RankResponse.of(sample, rows, from_top)
