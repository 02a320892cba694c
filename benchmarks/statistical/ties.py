"""The tests' levels under ties, and the notices of overlap, selection and ranks.

It runs in float32. Name parts to run only those: levels, false_notices, remedies, cost.
"""

import functools
import sys
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, finish, in_turns, run_parts, target
from benchmarks.statistical.designs import designs
from jaxevc._base.notices import held_notices
from jaxevc._preprocessing import known_margins, standardise
from jaxevc.models import Logistic

SAMPLES, DRAWS, KEY, D = 500, 99, jax.random.key(0), evc.diagnostics
# On the Gumbel scale.
TIES = {
    "rounded": lambda x: jnp.round(2 * x) / 2,
    "30% dry": lambda x: jnp.maximum(x, -0.186),
    "60% dry": lambda x: jnp.maximum(x, 0.672),
}
TESTS = {
    "independence": (D.independence, (1.0,)),
    "exchangeability": (D.exchangeability, (1.3, 3.0)),
    "stationarity": (D.stationarity, (2.0,)),
    "max_stability": (D.max_stability, (1.3, 3.0)),
    "goodness_of_fit": (lambda key, x, k: D.goodness_of_fit(key, x, Logistic(2.0), k), (1.3, 3.0)),
    "equal_dependence": (lambda key, x, k: D.equal_dependence(key, x[::2], x[1::2], k), (1.3, 3.0)),
}


def tied(x):
    yield "no ties", x
    for name, tie in TIES.items():
        yield f"{name}, all", tie(x)
        yield f"{name}, one", x.at[..., 0].set(tie(x[..., 0]))
    yield (
        "one rounded, one 30% dry",
        jnp.stack([TIES["rounded"](x[..., 0]), TIES["30% dry"](x[..., 1])], -1),
    )


def notices_of(function, *args, **options):
    with held_notices() as notices:
        function(*args, **options)
    return " ".join(notices)


def levels():
    for name, (test, strengths) in TESTS.items():
        cells, keys = [], jax.random.split(KEY, SAMPLES)
        run = jax.jit(functools.partial(jax.lax.map, lambda x, test=test: test(*x, DRAWS).p_value))
        for n, r in ((n, r) for n in (100, 500) for r in strengths):
            x = Logistic(r).sample(jax.random.key(n), SAMPLES * n, "gumbel").reshape(-1, n, 2)
            for design, samples in tied(x):
                rejects = np.flatnonzero(run((keys, samples)) <= 0.0501)
                silent = sum(not notices_of(test, KEY, np.asarray(samples[i]), 2) for i in rejects)
                cells.append(
                    (silent / SAMPLES, len(rejects) / SAMPLES, f"{design}, r = {r}, n = {n}")
                )
                if "-v" in sys.argv:
                    print("   ", name, *cells[-1], flush=True)
        target(f"{name} rejects without a notice ({max(cells)[2]})", max(cells)[0], at_most=0.09)
        print(f"  with or without one: {max(x[1] for x in cells):.3f}")
        jax.clear_caches()


def false_notices():
    cells = []
    for p, n in ((2, 30), (2, 100), (2, 1000), (4, 100)):
        for name, design in designs(p, has_dry_days=True).items():
            samples = np.asarray(design.sample(jax.random.key(n), SAMPLES * n)).reshape(-1, n, p)
            said = [
                notices_of(evc.fit, x) + notices_of(evc.fit, x, "cfg", "gumbel") for x in samples
            ]
            share = np.mean(
                [any(x in y for x in ("overlap", "selected", "are ranks")) for y in said]
            )
            cells.append((share, f"{name}, p = {p}, n = {n}"))
    target(f"sound samples with one of the three ({max(cells)[1]})", max(cells)[0], at_most=0.01)


def remedies():
    for window in (3, 20):
        x = np.asarray(Logistic(2.0).sample(KEY, SAMPLES * 1000)).reshape(SAMPLES, 1000, 2)
        x = np.lib.stride_tricks.sliding_window_view(x, window, 1).max(-1)
        share = np.mean(["overlapping" in notices_of(evc.fit, each) for each in x])
        target(f"blocks of {window} rows that overlap, named", share, at_least=0.95)
        for groups in (None, np.arange(x.shape[1]) // (4 * window)):
            limits = jax.vmap(lambda x, own=groups: evc.fit(x, groups=own).interval([0.5, 0.5]))(x)
            share = np.mean((limits[0] < 0.5**0.5) & (limits[1] > 0.5**0.5))
            print(f"  coverage {'without' if groups is None else 'with'} groups: {share:.3f}")
    for r in (1.3, 2.0, 4.0):
        named, found = [], []
        for x in np.asarray(Logistic(r).sample(KEY, 200 * 14_600)).reshape(200, -1, 2):
            events = x[np.argsort(-x.max(1))[:300]]
            if "selected" in (said := notices_of(evc.fit, events)):
                level = float(said.split("--threshold ")[1].split()[0])
                fit = evc.fit_tail(events, level, "empirical")
                found.append([fit.extremal_coefficient(), *fit.extremal_coefficient_interval()])
            named.append("selected" in said)
        value, lower, upper = np.array(found).T - 2 ** (1 / r)
        print(
            f"300 events, r = {r}: named in {np.mean(named):.2f}; the remedy's bias is "
            f"{value.mean():.3f}, and it covers {np.mean((lower < 0) & (upper > 0)):.3f}"
        )


def cost():
    def without(job):
        with (
            mock.patch.object(standardise, "notify_of_selection", lambda *_: False),
            mock.patch.object(known_margins, "_are_ranks", lambda *_: False),
        ):
            job()

    for n, margins in ((n, x) for n in (100, 10_000) for x in ("rank", "gumbel")):
        x = np.asarray(Logistic(2.0, 3).sample(KEY, n, "gumbel"))

        def job(x=x, margins=margins):
            jax.block_until_ready([evc.fit(x, margins=margins) for _ in range(50)])

        new, old = in_turns([job, functools.partial(without, job)], 15)
        target(f"a warm fit, n = {n}, {margins}, over that without them", new / old, at_most=1.05)


if __name__ == "__main__":
    begin(float64=False)
    run_parts(levels, false_notices, remedies, cost)
    finish()
