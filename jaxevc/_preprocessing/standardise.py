"""From checked observations to a `Sample` of y = -log F(x), on known, rank or GEV margins."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.arrays import AnyArray, is_traced, namespace, stop_gradient
from .._base.jit import numpy_or_jit
from .._base.placement import (
    as_array,
    is_due_on_accelerator,
    is_small,
    keeps_its_digits,
    on_host_if_small,
    to_device,
    unfoldable,
)
from .._base.validation import check_choice
from .._kernels import MOST_COUNTED_ROWS, Ordering, keys_of, ordering_of
from .._statistics.margins.margin import STANDARD_MARGINS, Margin, MarginFailure, MarginName
from .._statistics.margins.ranks import ranks_to_y, sized_by_exceedances, weighted_ranks
from .._statistics.margins.registry import ESTIMATED, Estimated, margin_named
from .._statistics.sample import Sample
from .known_margins import CDF, known_margins
from .observations import Observations, numbered_groups, scaled_covariates
from .sampling import notify_of_selection
from .ties import notify_of_ties

Margins = Estimated | MarginName | CDF | Sequence[CDF]


def standardised(
    data: Observations,
    margins: Margins,
    threshold: AnyArray | None = None,
    most: int | None = None,
) -> Sample:
    """With a `threshold`, it is for the caller to look for ties."""
    transform = _transform_for(margins, data)
    rows = _RowFacts.of(data, threshold, most)
    found = transform.to_y(data, rows)
    return _sample_of(found, data, rows, margins if isinstance(margins, str) else "cdfs")


class _RowFacts(NamedTuple):
    """The options as margins and samples take them."""

    groups: AnyArray | None
    group_count: int
    covariates: AnyArray | None
    neg_log_threshold: AnyArray | None
    most: int | None  # rows of a column that exceed, where that is known

    @classmethod
    def of(cls, data: Observations, threshold: AnyArray | None, most: int | None) -> "_RowFacts":
        weights, groups, covariates, _ = data.options
        groups, count = (None, 0) if groups is None else numbered_groups(groups, weights)
        return cls(
            groups=groups,
            group_count=count,
            covariates=None if covariates is None else scaled_covariates(covariates, weights),
            neg_log_threshold=None if threshold is None else -namespace(threshold).log(threshold),
            most=most,
        )


class _Transformed(NamedTuple):
    y: AnyArray
    params: Any = None
    # With gaps, each face gets margins of its own: from these values, or by ranking y again.
    raw: jax.Array | None = None
    ranks_again: bool = False


class _Known(NamedTuple):
    margins: Any

    def to_y(self, data: Observations, rows: _RowFacts) -> _Transformed:
        return _Transformed(known_margins(data, self.margins))


class _PlainRanks:
    """Of concrete values with no covariates, which need no fit and carry no derivative."""

    def to_y(self, data: Observations, rows: _RowFacts) -> _Transformed:
        y = ranked(data.values, data.cell_weights)
        if rows.neg_log_threshold is None and not notify_of_ties(data) and data.is_present is None:
            notify_of_selection(y)
        return _Transformed(y, ranks_again=True)


class _Estimated(NamedTuple):
    margin: Margin

    def to_y(self, data: Observations, rows: _RowFacts) -> _Transformed:
        margin, arrays = (
            self.margin,
            (data.values, data.cell_weights, rows.covariates, rows.neg_log_threshold),
        )
        (y, params, flags), raw = margin.fitted(*arrays, rows.most)
        has_converged = on_host_if_small(flags)
        if not is_traced(has_converged) and not has_converged.all():
            raise MarginFailure(margin.failure, data.names_where(~has_converged))
        if margin.is_ranked and data.is_concrete and rows.neg_log_threshold is None:
            notify_of_ties(data)
        if margin is ESTIMATED["rank"] and rows.covariates is None:
            return _Transformed(y, ranks_again=True)
        return _Transformed(y, uncentred(params, data.origin), raw)


def _transform_for(margins: Margins, data: Observations) -> _Known | _PlainRanks | _Estimated:
    if isinstance(margins, str):
        check_choice("margins", margins, (*ESTIMATED, *STANDARD_MARGINS))
    margin, has_covariates = margin_named(margins), data.options.covariates is not None
    if margin.is_estimated:
        is_plain = margin.is_ranked and data.is_concrete and not has_covariates
        return _PlainRanks() if is_plain else _Estimated(margin)
    if has_covariates:
        raise ValueError(
            "covariates cannot be combined with known margins, which leave nothing to fit. "
            'Use "rank" or "gev" margins.'
        )
    return _Known(margins)


def uncentred(params: Any, origin: AnyArray | None) -> Any:
    if params is None or origin is None:
        return params
    return params._replace(loc=as_array(on_host_if_small(params.loc) + origin))


def _sample_of(found: _Transformed, data: Observations, rows: _RowFacts, margins: str) -> Sample:
    y, weights = found.y, data.options.weights
    if data.is_present is not None:
        y = _marked(on_host_if_small(y), data.is_present, weights)
    size = None
    if rows.neg_log_threshold is not None and weights is not None and not data.options.are_alike:
        y, size = _sized(
            on_host_if_small(y), *(x.astype(y.dtype) for x in (weights, rows.neg_log_threshold))
        )
    ordering = _ordering(y) if data.has_gaps and found.ranks_again else None
    y = as_array(y)

    def like_y(x: AnyArray | None) -> jax.Array | None:
        return None if x is None else as_array(x.astype(y.dtype))

    def whole(x: Any) -> Any:
        return jax.tree.map(lambda x: jax.device_put(unfoldable(x.astype("int32"))), x)

    return Sample(
        y=y,
        weights=like_y(weights),
        groups=whole(rows.groups),
        covariates=like_y(rows.covariates),
        params=found.params,
        neg_log_threshold=like_y(rows.neg_log_threshold),
        ordering=whole(ordering),
        raw=found.raw if data.has_gaps else None,
        size=None if size is None else to_device(size),  # concrete under jit, for the checks
        margins=margins,
        group_count=rows.group_count,
        has_gaps=data.has_gaps,
    )


def ranked(x: AnyArray, weights: AnyArray | None) -> AnyArray:
    """Rank margins. An accelerator gets large host data as keys, which keep all their digits."""
    if is_due_on_accelerator(x):
        cells = np.ones((len(x), 1), x.dtype) if weights is None else weights
        return _ranked_by_keys(cells, tuple(map(to_device, keys_of(-x.T))))
    if keeps_its_digits(x) and len(x) <= MOST_COUNTED_ROWS and not is_small(x):
        x = to_device(x)  # NumPy is slower at these
    return _ranked(x, weights)


_ranked, _sized = numpy_or_jit(ranks_to_y), numpy_or_jit(sized_by_exceedances)


@numpy_or_jit
def _ranked_by_keys(weights: jax.Array, keys: tuple[jax.Array, ...]) -> AnyArray:
    return weighted_ranks(ordering_of(*keys), jax.numpy.broadcast_to(weights.T, keys[0].shape)).T


@numpy_or_jit
def _marked(y: AnyArray, is_present: AnyArray, weights: AnyArray | None) -> AnyArray:
    """NaN in gaps, and 0 in rows of weight zero."""
    xp = namespace(y, is_present)
    y = xp.where(is_present, y, np.nan) if is_present.shape[1] > 1 else y
    return y if weights is None else xp.where(weights[:, None] != 0, y, 0)


@numpy_or_jit
def _ordering(y: AnyArray) -> Ordering:
    return ordering_of(stop_gradient(y).T)
