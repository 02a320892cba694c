"""Return periods where storms last for days, or the margins move: their error and their coverage.

It runs in float32. Name parts to run only those: storms, records, trends, tides, notices.
"""

import contextlib
import warnings

import jax
import numpy as np
from scipy import signal, stats

import jaxevc as evc
from benchmarks.common import begin, finish, run_parts, target
from benchmarks.statistical.designs import designs, max_autoregressive
from jaxevc._base.notices import held_notices
from jaxevc._base.programs import compile_policy

YEAR, YEARS, LONG = 365.25, 40, 20_000
DAYS = round(YEARS * YEAR)


def logistic(rng, n, r=2.0):
    """With Gumbel margins."""
    key = jax.random.key(rng.integers(2**31))
    return np.asarray(evc.models.Logistic(r).sample(key, n, "gumbel"), float)


def moving_maxima(x, shares):
    return np.max([np.roll(x, i, 0) + np.log(a) for i, a in enumerate(shares) if a], 0)


def gaussian(rng, n, memory):
    z = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n)
    return signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], z, axis=0)


def wet(x):
    """Dry on 60% of the days, heavy-tailed and rounded."""
    return np.round(10 * np.expm1(0.1 * np.maximum(x - 0.672, 0)), 1)


def a_day_apart(x):
    return np.column_stack([x[:, 0], np.roll(x[:, 1], 1)])


SERIES = {
    "independent days": logistic,
    "max-autoregressive, index 0.2": lambda rng, n: max_autoregressive(logistic(rng, n), 0.2),
    "moving maxima, index 0.35": lambda rng, n: moving_maxima(logistic(rng, n), (0.35, 0.35, 0.3)),
    "Gaussian AR(1), 0.9": lambda rng, n: gaussian(rng, n, 0.9),
    # These two were chosen once the method was fixed.
    "rain, index 0.5": lambda rng, n: wet(max_autoregressive(logistic(rng, n, 1.3), 0.5)),
    "two peaks, one gauge a day late": lambda rng, n: a_day_apart(
        moving_maxima(logistic(rng, n, 3.0), (0.5, 0.2, 0, 0.3))
    ),
}


def peaks_of(x, separation=3):
    rows = np.flatnonzero((x > np.quantile(x, 0.95, 0)).any(1))
    return np.maximum.reduceat(x[rows], np.flatnonzero(np.diff(rows, prepend=-99) > separation))


def truths_of(x, separation=3):
    """Of a long series: its storms' peaks, their 10-year levels, and the chances a day there."""
    peaks = peaks_of(x, separation)
    levels = np.sort(peaks, 0)[-LONG // 10] + 1e-6
    return peaks, levels, [f(peaks > levels, 1).sum() / len(x) for f in (np.any, np.all)]


def answers(risk, levels):
    joint = (risk.probability(levels, event=event) for event in ("any", "all"))
    return np.column_stack([risk.return_level(10 * YEAR), *map(np.array, joint)])


def covered(found, truths):
    return ((found[:, 1] <= truths) & (truths <= found[:, 2])).mean(0)


def pooled(shares):
    """Of levels, "any" and "all". The two columns have one law, so their levels count together."""
    return np.append(shares[:2].mean(), shares[2:]).round(3)


def storms(count=200):
    for seed, (name, draw) in enumerate(SERIES.items()):
        rng = np.random.default_rng(seed)
        peaks, levels, chances = truths_of(draw(rng, round(LONG * YEAR)))
        samples = [draw(rng, DAYS) for _ in range(count)]
        for separation in (3, "auto"):
            risks = [evc.fit_risk(x, 0.95, separation=separation) for x in samples]
            found = np.array([answers(risk, levels) for risk in risks])
            median, shares = np.median(found[:, 0], 0), pooled(covered(found, [*levels, *chances]))
            period, ratios = LONG / (peaks > median[:2]).sum(0).mean(), median[2:] / chances
            print(
                f"\n{name}, separation {separation} "
                f"(median {np.median([x.separation for x in risks]):g}): coverage {shares}, "
                f"upper over lower {np.median(found[:, 2, 2:] / found[:, 1, 2:], 0).round()}"
            )
            target(
                f"the 10-year level is passed in {period:.1f}: off by", abs(period - 10), at_most=2
            )
            for event, ratio, bound in zip(("any", "all"), ratios, (1.3, 2), strict=True):
                label = f'"{event}" is {ratio:.2f} of the truth: off by'
                target(label, max(ratio, 1 / ratio), at_most=bound)
            target("lowest coverage", shares.min(), at_least=0.9)


def with_seasons(rng, n):
    return (
        max_autoregressive(logistic(rng, n), 0.5) + np.cos(2 * np.pi * np.arange(n) / YEAR)[:, None]
    )


def with_a_lag(rng, n):
    x = logistic(rng, n, 3.0)
    return np.column_stack([x[:, 0], np.roll(x[:, 1], 6)])


def blanked(is_lost):
    return lambda x, rng: np.where(is_lost(rng)[:, None], np.nan, x)


# The series, the run length that defines its events, and what befalls the record. Every sample
# loses as many rows, so that they share their programs.
MAX_AR = SERIES["max-autoregressive, index 0.2"]
RECORDS = {
    "seasons": (with_seasons, 3, None),
    "a lag of six days": (with_a_lag, 6, None),
    "rounded": (MAX_AR, 3, lambda x, rng: np.round(4 * x) / 4),
    "long gaps": (
        MAX_AR,
        3,
        blanked(lambda rng: np.append((rng.permutation(40) < 10).repeat(365), [False] * 10)),
    ),
    "scattered gaps": (MAX_AR, 3, blanked(lambda rng: rng.permutation(DAYS) < DAYS / 20)),
}


def records(count=200):
    for seed, (name, (draw, separation, recorded)) in enumerate(RECORDS.items()):
        rng = np.random.default_rng(seed)
        _, levels, chances = truths_of(draw(rng, round(LONG * YEAR)), separation)
        samples = ((recorded or (lambda x, _: x))(draw(rng, DAYS), rng) for _ in range(count))
        with held_notices() as notices:
            risks = [evc.fit_risk(x, 0.95, separation="auto") for x in samples]
        shares = pooled(covered(np.array([answers(x, levels) for x in risks]), [*levels, *chances]))
        chosen = np.quantile([x.separation for x in risks], [0.5, 1])
        label = f"{name}, median and longest separation {chosen}: {shares}"
        if sum("may not hold" in x for x in notices) == count:
            print(f"       {label}, with a notice that the intervals may not hold")
        else:
            target(label, shares.min(), at_least=0.9)


def trends(count=400):
    u, years = np.array([[0.99, 0.99], [0.9, 0.9]]), np.arange(-39.0, 1)

    def of_maxima(x, values):
        risk = evc.fit_risk(x, covariates=years, at=0.0)
        joint = (risk.probability(values, event=event) for event in ("any", "all"))
        return risk.return_level(np.array([100.0, 10.0])), *joint

    run, worst = jax.jit(lambda x, values: jax.lax.map(lambda x: of_maxima(x, values), x)), []
    # The last two were chosen once the method was fixed: the scale grows, and there is no trend.
    for shape, rise, growth in ((-0.15, 0.05, 0), (0, 0.05, 0), (0.2, 0.1, 0.01), (0.1, 0, 0)):
        law = stats.genextreme(-shape)
        for name, design in designs(2).items():
            x = np.asarray(design.sample(jax.random.key(len(worst)), count * YEARS), float)
            x = law.ppf(stats.gumbel_r.cdf(x)).reshape(count, YEARS, 2)
            x = 2 + 0.1 * (x * np.exp(growth * years)[:, None] + rise * years[:, None])
            levels, *joint = map(np.array, run(x, values := 2 + 0.1 * law.ppf(u)))
            is_fitted = ~np.isnan(levels).any((0, 2, 3))
            shares = [covered(levels.swapaxes(0, 1)[is_fitted], values).mean(1).min()]
            for found, event in zip(joint, ("any", "all"), strict=True):
                truth = np.asarray(design.model.exceedance_probability(u, event=event))
                shares.append(covered(found.swapaxes(0, 1)[is_fitted], truth).min())
            worst.append([(x, f"shape {shape}, {name}") for x in (*shares, is_fitted.mean())])
    *cells, fitted = map(min, zip(*worst, strict=True))
    for what, (share, cell) in zip(("levels", '"any"', '"all"'), cells, strict=True):
        target(f"40 maxima with a trend, {what} ({cell})", share, at_least=0.92)
    print(f"Fits that were refused, and are left out: {1 - fitted[0]:.1%} ({fitted[1]})")

    time = np.linspace(-YEARS, 0, DAYS)
    for seed, (name, draw) in enumerate(SERIES.items()):
        rng = np.random.default_rng(seed)
        _, levels, chances = truths_of(draw(rng, round(LONG * YEAR)))
        risks = (
            evc.fit_risk(x + 0.05 * time[:, None], 0.95, covariates=time, at=0, separation=3)
            for x in (draw(rng, DAYS) for _ in range(count // 2))
        )
        found = np.array([answers(x, levels) for x in risks])
        shares = pooled(covered(found, [*levels, *chances]))
        target(f"days with a trend, {name}: {shares}", shares.min(), at_least=0.92)


def tides(count=200, n=9131):
    """A strong cycle plus a little noise: the tail bends below a high threshold."""
    day, rng = np.arange(n), np.random.default_rng(0)
    tide = 2 + 0.6 * np.cos(2 * np.pi * day / 14.765) + 0.2 * np.cos(2 * np.pi * day / 27.555)
    truth = 0.1 * np.log(100 * YEAR * np.exp(tide / 0.1).mean())
    samples = [logistic(rng, n, 1.6) * [0.7, 0.1] + np.c_[0 * tide, tide] for _ in range(count)]
    for label, fitted, period in (
        ("a threshold of 0.95", lambda x: evc.fit_risk(x, 0.95), 100 * YEAR),
        ("0.95, declustered", lambda x: evc.fit_risk(x, 0.95, separation="auto"), 100 * YEAR),
        ("0.99, declustered", lambda x: evc.fit_risk(x, 0.99, separation="auto"), 100 * YEAR),
        ("a threshold of 0.99", lambda x: evc.fit_risk(x, 0.99), 100 * YEAR),
        ("annual maxima", lambda x: evc.fit_risk(x[:9125].reshape(25, 365, 2).max(1)), 100.0),
    ):
        _, lower, upper = np.array([fitted(x).return_level(period) for x in samples])[..., 1].T
        share = np.mean((lower < truth) & (truth < upper))
        print(f"with a tide, {label} covers the 100-year level of {truth:.3f} in {share:.3f}")


def notices(count=200):
    def share(word, draw, threshold=None, **options):
        found = 0
        for _ in range(count):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                with contextlib.suppress(ValueError):
                    evc.fit_risk(draw(), threshold, **options)
            found += any(word in str(x.message) for x in caught)
        return found / count

    def sample(design, n):
        return lambda: np.asarray(design.sample(jax.random.key(rng.integers(2**31)), n))

    rng, rise = np.random.default_rng(0), np.linspace(0, 4, YEARS)[:, None]
    for n in (2000, DAYS):
        power = share("clusters", lambda n=n: max_autoregressive(logistic(rng, n), 0.5), 0.95)
        target(f"clusters noticed, {n} days of index 0.5", power, at_least=0.8)
    power = share("drifts", lambda: logistic(rng, YEARS) + rise * [1, 0])
    target("a drift noticed, in one column of maxima", power, at_least=0.8)
    power = share("drifts", lambda: logistic(rng, DAYS) + np.linspace(0, 4, DAYS)[:, None], 0.95)
    target("a drift noticed, in days", power, at_least=0.8)
    for word, n, threshold in (
        ("drifts", 20, None),
        ("drifts", 40, None),
        ("drifts", 400, 0.95),
        ("clusters", 400, 0.95),
        ("clusters", DAYS, 0.95),
    ):
        every = designs(2, threshold is not None).items()
        rate, name = max((share(word, sample(x, n), threshold), name) for name, x in every)
        target(f'false "{word}", {n} rows ({name})', rate, at_most=0.03)
    rate = share("drifts", lambda: gaussian(rng, DAYS, 0.9), 0.95, separation=3)
    target('false "drifts", storms that last', rate, at_most=0.03)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evc.DataNotice)
    np.seterr(divide="ignore")  # a lower limit may be 0
    begin(float64=False)
    with compile_policy(runs=1000):
        run_parts(storms, records, trends, tides, notices)
    finish()
