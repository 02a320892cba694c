"""`diagnostics.equal_dependence` in float32: its level, its power, and its speed on a grid.

Name parts to run only those: level, power, tails, speed.
"""

import warnings

import jax
import numpy as np
from scipy.stats import rankdata

import jaxevc as evc
from benchmarks.common import begin, finish, run_parts, seconds, target, timed
from benchmarks.statistical.designs import designs
from jaxevc.diagnostics import equal_dependence
from jaxevc.models import Logistic

DRAWS = 199


@jax.jit(static_argnames="paired")
def p_values(x, y, paired):
    def test(each):
        return equal_dependence(jax.random.key(9), *each, DRAWS, paired=paired).p_value

    return jax.lax.map(test, (x, y), batch_size=50)


def samples(model, seed, count, n):
    return np.asarray(model.sample(jax.random.key(seed), count * n, "gumbel")).reshape(count, n, -1)


def level(count=2000):
    for n, m, paired in ((30, 30, False), (30, 300, False), (30, 30, True)):
        cells = []
        for p in (2, 4):
            for name, design in designs(p).items():
                x, y = (
                    samples(design.model, len(cells) + k, count, size)
                    for k, size in ((0, n), (99, m))
                )
                if paired:  # a shock in common keeps the copula of each
                    shock = samples(design.model, len(cells) + 199, count, n)
                    x, y = (np.maximum(each, shock) - np.log(np.float32(2)) for each in (x, y))
                rejected = np.mean(p_values(design.recorded(x), design.recorded(y), paired) <= 0.05)
                cells.append((float(rejected), f"{name}, p = {p}"))
        label = f"rejected, {n} against {m}{', paired' * paired} ({max(cells)[1]})"
        target(label, max(cells)[0], at_most=0.075)


def power(count=1000):
    """Logistic r = 1.5 against 2.5. Paired samples come from the same random numbers."""
    for paired, bounds in ((False, (0.33, 0.57, 0.85)), (True, (0.81, 0.93, 0.95))):
        for n, bound in zip((30, 50, 100), bounds, strict=True):
            x, y = samples(Logistic(1.5), 0, count, n), samples(Logistic(2.5), 1 - paired, count, n)
            rejected = float(np.mean(p_values(x, y, paired) <= 0.05))
            target(f"power, n = {n}{', paired' * paired}", rejected, at_least=bound)


def tails(count=500, n=600, threshold=0.9):
    def rejected(x, y):
        def test(each):
            return equal_dependence(jax.random.key(9), *each, 99, threshold=threshold).p_value

        return float(np.mean(jax.jit(lambda *each: jax.lax.map(test, each))(x, y) <= 0.0501))

    cells, rng = [], np.random.default_rng(0)
    for name, design in designs(3).items():
        x, y = (samples(design.model, len(cells) + k, count, n).copy() for k in (0, 99))
        for column in (each[:, j] for each in y for j in range(3)):
            is_body = column < np.quantile(column, threshold - 0.1)
            column[is_body] = rng.permutation(column[is_body])
        cells.append((rejected(design.recorded(x), design.recorded(y)), name))
    target(f"rejected where only the bodies differ ({max(cells)[1]})", max(cells)[0], at_most=0.08)
    x, y = (samples(Logistic(r, 3), seed, count, n) for seed, r in enumerate((1.3, 2.0)))
    target(f"power above {threshold}, r = 1.3 against 2, n = {n}", rejected(x, y), at_least=0.7)


def numpy_test(x, y, orders):
    w = np.column_stack([np.arange(1, 9), np.arange(8, 0, -1)]) / 9

    def log_cfg(x):
        g = -np.log(-np.log(rankdata(x, axis=1) / (x.shape[1] + 1)))
        return (g[:, :, None] + np.log(w)).max(3).mean(1) - g.mean(1) @ w.T

    pooled = np.vstack([rankdata(each, axis=0) / (len(each) + 1) for each in (x, y)])
    differences = np.subtract(*map(log_cfg, np.split(pooled[orders], [len(x)], 1)))
    statistics = abs(differences - differences.mean(0)).max(1)
    return np.mean(statistics >= statistics[0])


def speed(cells=1000, some=50):
    x, y = (samples(Logistic(2.0), seed, cells, 50) for seed in (0, 1))
    ours, rng = timed(lambda: p_values(x, y, False), repeats=3)[0], np.random.default_rng(0)
    orders = np.array([np.arange(100), *(rng.permutation(100) for _ in range(DRAWS))])
    loop = seconds(
        lambda: [numpy_test(*each, orders) for each in zip(x[:some], y[:some], strict=True)]
    )
    label = f"{cells:,} cells of 50 against 50 rows, {ours:.2f} s: times as fast as a NumPy loop"
    target(label, loop * cells / some / ours, at_least=10)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evc.DataNotice)
    begin(float64=False)
    run_parts(level, power, tails, speed)
    finish()
