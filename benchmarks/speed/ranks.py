"""Ranks under jit beside SciPy's `rankdata`, and what they add to Monte Carlo."""

import functools

import jax
import numpy as np
from scipy.stats import rankdata

import jaxevc as evc
from benchmarks.common import begin, finish, in_turns, target, timed


def main():
    begin(float64=True)
    for dtype in ("float32", "float64"):
        with jax.enable_x64(dtype == "float64"):
            for n, p, bound in ((100, 40_000, 1.5), (14_600, 200, 1 / 1.5)):
                x = np.random.default_rng(0).gumbel(size=(n, p)).astype(dtype)
                peer = timed(functools.partial(rankdata, axis=0), x)[0]
                ours = timed(jax.jit(evc.margins.rank), jax.device_put(x))[0]
                label = f"{n:,} x {p:,}, {dtype}, {1e9 * ours / x.size:.0f} ns a value"
                target(f"{label}: times as fast as rankdata", peer / ours, at_least=bound)
            model, w = evc.models.Logistic(3.0, 3), evc.simplex_line([0, 0, 1], [0.5, 0.5, 0], 21)
            for n in (50, 100, 200):
                study = functools.partial(evc.monte_carlo, jax.random.key(0), model, w, n, 10_000)
                pair = [functools.partial(study, margins=x) for x in ("known", "rank")]
                known, ranked = in_turns(pair, 10)
                target(
                    f"Monte Carlo, n = {n}, {dtype}: ranks over known", ranked / known, at_most=1.5
                )
    finish()


if __name__ == "__main__":
    main()
