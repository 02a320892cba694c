"""Rows whose margins move, brought to the time for which the answers are to hold."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import (
    AnyArray,
    PerCell,
    as_floats,
    cast_floats,
    effective_count,
    is_readable,
    namespace,
)
from ..._base.jit import compiled, numpy_or_jit
from ..._base.notices import notify
from ..._base.padding import standard_rows
from ..._base.placement import as_array, on_host_if_small
from ..._base.table import Names
from ..._base.validation import guard, notify_unless, require
from ..._data.frames import frame_columns, is_frame
from ..._data.inputs import as_covariate_values
from ..._data.labels import by_column
from ..._data.time.dates import as_dates, holds_dates
from ..._preprocessing.observations import Observations, numbered_groups, scaled_covariates
from ..._preprocessing.order_statistics import most_exceeding
from ..._statistics.margins.gev import gev_fit
from ..._statistics.margins.location_scale import design_matrix
from ..._statistics.margins.margin import scaled
from ..._statistics.margins.quantile_regression import tail_fit
from ..._statistics.risk.marginal import moved
from ..checks.clustering import drifts
from .record import Series

_NEAR_THE_RECORD = 0.1  # of a covariate's range


class Stationary(NamedTuple):
    """A series with margins that stand still, centred where float32 would lose its digits."""

    series: Series
    origin: np.ndarray | None  # to add to its values
    at: AnyArray | None = None  # in numbers
    is_dated: bool = False  # whether `at` is one date
    slopes: AnyArray | None = None  # each column's `MarginalModel.slopes`

    @classmethod
    def of(cls, series: Series, at: object, threshold: AnyArray | None) -> "Stationary":
        data = series.data.centred()
        series = series._replace(data=data._replace(origin=None))
        if at is None and data.covariates is None:
            return cls(series, data.origin)
        moment, is_dated = as_moment(at, data)
        moved, slopes = moved_to(moment, series, threshold)
        return cls(series._replace(data=moved), data.origin, moment, is_dated, slopes)

    @property
    def values(self) -> AnyArray:
        """In the data's own units."""
        values = self.series.data.values
        return values if self.origin is None else values + self.origin


def as_moment(at: object, data: Observations) -> tuple[AnyArray, bool]:
    """`at` as (k,) numbers, and whether it is one date."""
    known = data.options.covariates
    if at is None or data.covariates is None or known is None:
        raise ValueError(
            "covariates and at go together: with margins that move, a level or a period holds "
            "only where the covariates have one value. Give it, as in covariates=year, at=2020."
        )
    are_dates, at = list(data.covariates.are_dates), _first_row(at, data.covariates.names or ())
    parts = [] if isinstance(at, jax.Array) else [np.array([x]) for x in at]
    are_given = [holds_dates(x) or x.dtype.kind == "U" for x in parts] or [False] * np.size(at)
    if are_given != are_dates:
        wanted = ['a date, such as "2020-07-01"' if x else "a number" for x in are_dates]
        wanted = wanted if any(are_dates) else [f"{len(wanted)} number(s)"]
        raise ValueError(f"at must be like one row of the covariates: {', '.join(wanted)}.")
    parts = [as_dates(x) if is_date else x for x, is_date in zip(parts, are_dates, strict=False)]
    values = np.ravel(list(map(as_covariate_values, parts))) if parts else as_floats(at).ravel()
    notify_unless(
        _is_near(values, known),
        lambda: (
            "The answers are asked for beyond the range of the record's covariates. They assume "
            "that the fitted trend goes on, and their limits do not allow for its bending."
        ),
    )
    is_dated = are_dates == [True]
    return guard(values, namespace(values).isfinite(values), "at must be finite."), is_dated


def _first_row(at: Any, names: Names) -> Any:
    """Its values, in the order of the covariates' `names` if both have them."""
    if is_frame(at):
        columns = {name: np.array(list(x), object) for name, x in frame_columns(at)}
        at = {name: x[0] if len(x) == 1 else x for name, x in columns.items()}
    if hasattr(at, "keys"):
        at = by_column(at, names, "at") if names else [x for _, x in at.items()]
    return as_floats(at) if namespace(at) is not np else np.ravel(np.array(at, object))


@numpy_or_jit
def _is_near(at: AnyArray, covariates: AnyArray) -> AnyArray:
    xp = namespace(at, covariates)
    low, high = xp.nanmin(covariates, 0), xp.nanmax(covariates, 0)
    return ~(abs(at - (low + high) / 2) > (0.5 + _NEAR_THE_RECORD) * (high - low)).any()


def moved_to(
    at: AnyArray, series: Series, threshold: AnyArray | None
) -> tuple[Observations, AnyArray]:
    """The rows as they would be where the covariates are `at`, and `Stationary.slopes`."""
    data, timeline = series
    (weights, groups, covariates, are_alike), n = data.options, len(data.values)
    assert covariates is not None
    covariates, at = (scaled_covariates(covariates, weights, x) for x in (None, at))
    neg_log_threshold = most = None
    units: AnyArray = np.arange(n, dtype=np.int32)
    if threshold is not None:
        # Runs of rows stand in for groups, since clusters would otherwise count as many rows.
        neg_log_threshold = -namespace(threshold).log(threshold)
        units = (timeline.numbers // math.isqrt(len(timeline.order))).astype(np.int32)
        if are_alike and is_readable(threshold):
            most = standard_rows(most_exceeding(n, float(threshold)))
    units = units if groups is None else numbered_groups(groups, weights)[0]
    if groups is not None and is_readable((units, data.is_present)):
        _require_enough_groups(np.asarray(units), series, 2 * covariates.shape[1] + 2)
    x, cells, centre, spread = scaled(data.values, data.cell_weights, neg_log_threshold)
    x, cells, covariates, at, neg_log_threshold = jax.tree.map(
        as_array, (x, cells, covariates, at, neg_log_threshold)
    )
    x, roots = map(
        on_host_if_small, _moved(x, cells, covariates, units, at, neg_log_threshold, most=most)
    )
    shift, stretch = roots.reshape(-1, 2, 2).swapaxes(0, 1)
    has_failed = (stretch != stretch).any(1)
    require(
        ~has_failed.any(),
        lambda: (
            f"The fit on the covariates failed for column {data.names_where(has_failed)}, as "
            "happens with few rows or many ties. Use fewer covariates, or a period with no trend."
        ),
    )
    stationary = data._replace(
        values=centre + spread * x,
        options=data.options._replace(covariates=None),
        is_concrete=data.is_concrete and is_readable(x),
    )
    return stationary, namespace(shift, spread).stack([spread[:, None] * shift, stretch], 1)


def _require_enough_groups(groups: np.ndarray, series: Series, parameters: int) -> None:
    weights = np.asarray(series.cell_weights)
    count = min(effective_count(np.bincount(groups, column)) for column in weights.T)
    if count < parameters + 2:
        raise ValueError(
            f"The error of the margins' trend takes at least {parameters + 2} groups of like "
            f"size, and these are worth {count:.1f}. Use more, shorter groups."
        )


@compiled(rows="x weights covariates units", returns_rows=True)
def _moved(
    x: PerCell,
    weights: PerCell,
    covariates: jax.Array,
    units: jax.Array,
    at: jax.Array,
    neg_log_threshold: jax.Array | None,
    *,
    most: int | None,
) -> tuple[PerCell, jax.Array]:
    weights, covariates, at, neg_log_threshold = cast_floats(
        (weights, covariates, at, neg_log_threshold), x.dtype
    )
    fit: Callable[..., tuple[jax.Array, jax.Array]] = gev_fit
    if neg_log_threshold is not None:
        fit = functools.partial(tail_fit, share=-jnp.expm1(-neg_log_threshold), most=most)
    each = jax.vmap(functools.partial(moved, fit), (1, 1, None, None, None), (1, 0))
    x, roots = each(x, jnp.broadcast_to(weights, x.shape), design_matrix(covariates, x), at, units)
    return x, roots.ravel()  # flat, so that it does not pass for rows


def notify_of_drift(data: Observations, y: np.ndarray, threshold: AnyArray | None) -> None:
    """y is in the order of time."""
    if (is_drifting := drifts(y, None if threshold is None else float(threshold))).any():
        notify(
            f"Column {data.names_where(is_drifting)} drifts along the rows, so its levels and "
            "periods hold for no time in particular. If that is a steady trend, let the margins "
            "move, with --trend (covariates= and at= in Python)."
        )
