"""The tests as users call them. Each holds with ties or says so, and works under jit and vmap."""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from .._base.arrays import (
    AnyArray,
    ArrayLike,
    as_floats,
    is_traced,
    namespace,
    standard_promotion,
    stop_gradient,
)
from .._base.notices import counted, listing, notify
from .._base.placement import as_array, on_host_if_small
from .._base.table import default_names, matching_columns
from .._base.validation import (
    as_count,
    as_level,
    as_threefry_key,
    check_sample_shape,
    guard,
    nan_unless,
    notify_unless,
    require,
)
from .._data.inputs import Record, read
from .._data.labels import align
from .._preprocessing.observations import Observations, as_observations, checked
from .._preprocessing.standardise import ranked
from .._preprocessing.threshold import censored_ranks
from .._preprocessing.ties import cuts_ties_at, notify_of_ties, ties_at
from .._statistics.diagnostics import copula_tests as tests
from .._statistics.diagnostics.calibration import TestResult, in_row_order
from .._statistics.diagnostics.chi_bar import ChiBar, chi_bar_at
from .._statistics.diagnostics.copula_tests import distance_from_family
from .._statistics.models.model import Model, free_parameters
from .risks.record import Series

_FEWEST_ROWS = 8


def max_stability(key: jax.Array, x: ArrayLike, draws: int = 1000) -> TestResult:
    """Test that x has an extreme-value copula.

    Under one, xi(w) is exponential, so its geometric mean and the square of its mean root estimate
    the same A. Their difference is held against that in asymmetric logistic samples that are as
    strongly, and as evenly, dependent as the data.

    Args:
        key: a JAX random key.
        x: (n, p) maxima, in any form that `fit` takes.
        draws: the number of random draws.

    >>> bool(evc.diagnostics.max_stability(jax.random.key(0), maxima, draws=200).p_value > 0.05)
    True
    """
    return _tested(tests.max_stability, key, _ranks(x)[0], draws)


def independence(key: jax.Array, x: ArrayLike, draws: int = 1000) -> TestResult:
    """Test that the columns are independent, by permuting each of them.

    The statistics are the mean of log A, on either side, and the squared rank correlations.

    Args:
        key: a JAX random key.
        x: (n, p) maxima, in any form that `fit` takes.
        draws: the number of random draws.

    >>> bool(evc.diagnostics.independence(jax.random.key(0), maxima, draws=200).p_value < 0.01)
    True
    """
    return _tested(tests.independence, key, _ranks(x)[0], draws)


def exchangeability(key: jax.Array, x: ArrayLike, draws: int = 1000) -> TestResult:
    """Test that A does not depend on the order of the columns, by permuting within each row.

    Args:
        key: a JAX random key.
        x: (n, p) maxima, in any form that `fit` takes.
        draws: the number of random draws.

    >>> bool(evc.diagnostics.exchangeability(jax.random.key(0), maxima, draws=200).p_value > 0.05)
    True
    """
    return _tested(tests.exchangeability, key, _ranks(x)[0], draws)


def stationarity(key: jax.Array, x: ArrayLike, draws: int = 1000) -> TestResult:
    """Test for a trend, a step or serial dependence in the order of the rows, by permuting them.

    It looks at each column's level and spread, and at the spread within each row.

    Args:
        key: a JAX random key.
        x: (n, p) maxima, in any form that `fit` takes.
        draws: the number of random draws.

    >>> drifting = maxima + np.linspace(0, 2, 200)[:, None]
    >>> bool(evc.diagnostics.stationarity(jax.random.key(0), drifting, draws=200).p_value < 0.01)
    True
    """
    return _tested(in_row_order, key, _ranks(x)[0], draws)


def goodness_of_fit(
    key: jax.Array, x: ArrayLike, model: Model, draws: int = 1000, *, fixed: Sequence[str] = ()
) -> TestResult:
    """Test that x comes from the family of `model`, which is fitted as by `fit_model`.

    `statistic` is n times the mean squared distance between the fitted A and the CFG estimate,
    along the edges of the simplex. It is held against that of samples from the fitted model, each
    given the data's ties and fitted again.

    Args:
        key: a JAX random key.
        x: (n, p) maxima, in any form that `fit` takes.
        model: the family, and where its fit starts.
        draws: the number of random draws.
        fixed: the names of parameters that keep their values in `model`.

    >>> family = evc.models.Logistic(r=2.0, dim=3)
    >>> test = evc.diagnostics.goodness_of_fit(jax.random.key(0), maxima, family, draws=100)
    >>> bool(test.p_value > 0.05)
    True
    """
    y, data = _ranks(x)
    free = free_parameters(model, fixed, y.shape[1])
    # One such column does no harm, but more bias the fitted model from which samples are drawn.
    if data.is_concrete and (is_heavy := ties_at(data, [0]).are_heavy[:, 0]).sum() > 1:
        notify(
            f"Heavy ties in {data.names_where(is_heavy)} bias the model's fit, so the test may "
            "reject too often. Longer blocks or finer measurements help."
        )
    y = y[:, np.array(matching_columns(model.names, data.names))]
    return _tested(distance_from_family, key, y, draws, model._checked(), free=free)


@standard_promotion()
def equal_dependence(
    key: jax.Array,
    x: ArrayLike,
    y: ArrayLike,
    draws: int = 1000,
    *,
    paired: bool = False,
    threshold: ArrayLike | None = None,
) -> TestResult:
    """Test that two samples of maxima have the same A, by permuting their rows.

    They may differ in length and in their margins. `statistic` is the largest difference of their
    CFG estimates of log A, at points along the edges and at the centre. The rows of a sample must
    be independent of each other; where they seem not to be, there is a notice.

    Args:
        key: a JAX random key.
        x: (n, p) maxima, in any form that `fit` takes.
        y: (m, p) maxima. If both have column names, they are matched by name.
        draws: the number of random permutations.
        paired: row i of y belongs with row i of x, as the same year does. A row that is incomplete
            in either is dropped from both.
        threshold: a probability level, to compare the tails of two series. Values below it then
            have no effect, and the statistic is the S of the censored estimator.

    >>> test = evc.diagnostics.equal_dependence(jax.random.key(0), maxima[:50], maxima[50:], 200)
    >>> bool(test.p_value > 0.05)
    True
    """
    level = None if threshold is None else as_level(threshold, "threshold")
    records = _two_samples(read(x), read(y), bool(paired))
    first, second = (_compared(*each, level) for each in zip("xy", records, strict=True))
    neg_log_threshold = None if level is None else as_array(-namespace(level).log(level))
    return _tested(
        tests.equal_dependence, key, first, draws, second, neg_log_threshold, paired=bool(paired)
    )


def _compared(label: str, record: Record, threshold: AnyArray | None) -> jax.Array:
    """One sample's ranks, all tied below any threshold."""
    y = _ranks_of(data := checked(record))
    if threshold is not None:
        y = censored_ranks(y, data, threshold)
    if data.is_concrete and not is_traced(y):
        notify_of_ties(data, 0 if threshold is None else float(threshold))
        _notify_of_serial_dependence(label, np.asarray(y)[Series.of(data).timeline.order])
    return as_array(y)


def _two_samples(x: Record, y: Record, paired: bool) -> tuple[Record, Record]:
    """With the same columns in the same order, and if they are `paired`, the same rows."""
    check_sample_shape("x", x.values.shape)
    if y.values.shape[1:] != x.values.shape[1:]:
        raise ValueError(
            f"x and y must have the same columns; got shapes {x.values.shape} and {y.values.shape}."
        )
    names, others = (each.names or default_names(x.values.shape[1]) for each in (x, y))
    columns = np.array(matching_columns(names, others, ("columns of x", "columns of y")))
    x, y = (each._replace(values=on_host_if_small(each.values), names=names) for each in (x, y))
    if list(columns) != sorted(columns):
        y = y._replace(values=y.values[:, columns])
    if not paired:
        return x, y
    if len(x.values) != len(y.values):
        raise ValueError(
            f"Paired samples must have as many rows; got {len(x.values):,} and {len(y.values):,}. "
            "Keep the rows that they share, or pass paired=False."
        )
    both, stamps = (x.values, align(y, x, "y")), x.stamps
    if not is_traced(both) and (lost := np.isnan(np.hstack(both)).any(1)).any():
        notify(f"Dropped {counted(int(lost.sum()), 'incomplete row')} from both samples.")
        both, stamps = jax.tree.map(lambda each: np.asarray(each)[~lost], (both, stamps))
    return Record(both[0], names, stamps), Record(both[1], names, stamps)


def _notify_of_serial_dependence(label: str, y: np.ndarray) -> None:
    """From the lag-one correlation of the rows' mean rank, at a one-sided level of 1%."""
    u = np.exp(-y).mean(1)
    u -= u.mean()
    if u[1:] @ u[:-1] > (2.33 / np.sqrt(len(u)) - 1 / len(u)) * (u @ u) + 1e-6:
        notify(
            f"Neighbouring rows of {label} depend on each other, through clusters or a trend. The "
            "test takes them as independent, so it may reject far too often. Use maxima of longer "
            "blocks, and take out any trend."
        )


@standard_promotion()
def chi_bar(x: ArrayLike, thresholds: ArrayLike, level: ArrayLike = 0.95) -> ChiBar:
    """Chi-bar, which stays below 1 in the far tail under asymptotic independence.

    2 log(1 - u) / log P(both exceed their quantile u) - 1, with P averaged over the pairs.

    It is 0 for independence and 1 for complete dependence, and NaN where no pair exceeds, or
    where the level falls inside a large group of ties.

    Args:
        x: (n, p) observations.
        thresholds: probability levels, of any shape.
        level: the confidence level.

    >>> print(f"{evc.diagnostics.chi_bar(maxima[:, [0, 0]], 0.8).estimate:.2f}")
    1.00
    """
    u = as_floats(thresholds)
    u = guard(u, (u > 0) & (u < 1), "thresholds must lie strictly between 0 and 1, such as 0.95.")
    data, u = as_observations(x, "drop"), on_host_if_small(u)
    y = ranked(data.values, None)
    is_cut = cuts_ties_at(data, y, u)
    notify_unless(
        ~is_cut.any(),
        lambda: (
            f"Chi-bar is NaN at {listing([f'{x:g}' for x in np.asarray(u)[is_cut]])}, where the "
            "level falls inside a large group of ties. Ask at a level above them."
        ),
    )
    return chi_bar_at(*map(as_array, (nan_unless(~is_cut, u), y, as_level(level))))


@standard_promotion()
def _ranks(x: ArrayLike) -> tuple[jax.Array, Observations]:
    data = as_observations(x, "drop")
    return as_array(_ranks_of(data)), data


def _ranks_of(data: Observations) -> AnyArray:
    values = data.values
    require(
        len(values) >= _FEWEST_ROWS,
        f"A test needs at least {_FEWEST_ROWS} rows; got {len(values)}.",
    )
    return ranked(stop_gradient(values) if is_traced(values) else values, None)


def _tested(
    test: Callable[..., TestResult],
    key: jax.Array,
    y: jax.Array,
    draws: int,
    *extra: Model | jax.Array | None,
    **options: object,
) -> TestResult:
    return test(as_threefry_key(key), y, *extra, draws=as_count("draws", draws, 2), **options)
