"""Estimates, and estimates with their standard errors and limits, at points and for all pairs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._base.arrays import OnSimplex, PerPair, PerPoint, Scalar
from ..._kernels import Faces, Points
from ..dependence import clip_to_bounds
from ..gaps import CompleteCase, Face
from .influence import SamplingUnits, pair_cost
from .intervals import confidence_limits
from .standard_errors import EstimateWithError, largest_statistic, with_standard_error


class Inference(NamedTuple):
    a: PerPoint
    stderr: PerPoint
    limits: tuple[PerPoint, PerPoint]


class Results(NamedTuple):
    faces: CompleteCase
    clip: bool

    def estimate(self, w: OnSimplex | Faces) -> PerPoint:
        return self.faces.over_points(self._estimate, w)[0]

    def pair_estimates(self, pairs: jax.Array | None) -> PerPair:
        """The extremal coefficients."""
        return self.faces.over_pairs(functools.partial(self._estimate, factor=2), pairs)

    def inference(
        self,
        w: OnSimplex,
        by_face: Faces | None,
        level: Scalar,
        key: jax.Array | None,
        draws: int,
        plug_in: bool,
    ) -> Inference:
        """With a key, the limits hold at all the points at once."""
        sample, method = self.faces
        sup_statistic = (
            None
            if key is None
            else largest_statistic(key, SamplingUnits.of(sample, sample.rows), draws)
        )
        work = functools.partial(
            with_standard_error,
            method=method,
            sup_statistic=sup_statistic,
            draws=draws,
            plug_in=plug_in,
        )
        return self.limits(*self.faces.over_points(work, by_face or w, draws), w, level, plug_in)

    def pair_limits(self, level: Scalar, pairs: jax.Array | None) -> tuple[PerPair, PerPair]:
        sample, method = self.faces

        def work(face: Face) -> Callable:
            spread_at = with_standard_error(face, method)

            def at(points: Points) -> tuple[tuple[jax.Array, jax.Array], None]:
                lower, upper = self.limits(*spread_at(points), points.w, level).limits
                return (2 * lower, 2 * upper), None

            return at

        return self.faces.over_pairs(work, pairs, pair_cost(method.formula, *sample.y.shape))

    def _estimate(self, face: Face, factor: int = 1) -> Callable[[Points], tuple[PerPoint, None]]:
        estimate = self.faces.method.formula(face.rows)
        return lambda at: (factor * self._clipped(face.or_else(estimate(at)), at.w), None)

    def limits(
        self,
        error: EstimateWithError,
        sup_statistics: jax.Array | None,
        w: OnSimplex,
        level: Scalar,
        plug_in: bool = False,
    ) -> Inference:
        error = error._replace(a=self._clipped(error.a, w))
        lower, upper = confidence_limits(
            error, w, level.astype(w.dtype), *self.faces, sup_statistics, plug_in
        )
        limits = self._clipped(lower, w), self._clipped(upper, w)
        return Inference(error.a, jnp.abs(error.a) * error.stderr_of_log, limits)

    def _clipped(self, a: PerPoint, w: OnSimplex) -> PerPoint:
        return clip_to_bounds(a, w) if self.clip else a
