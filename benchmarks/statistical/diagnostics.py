"""The level and power of the tests, and their speed."""

import functools

import jax
import numpy as np
from scipy import stats

import jaxevc as evc
from benchmarks.common import begin, finish, target, timed
from jaxevc.models import AsymmetricLogistic, Logistic

N, TRIALS, DRAWS = 100, 1500, 199
EV_TEST_C_SECONDS = 3.2  # R's copula::evTestC at n = 1,000 with 1,000 draws, as recorded
RNG = np.random.default_rng(0)
TIES = {"rounded": lambda x: np.round(2 * x), "30% zeros": lambda x: np.maximum(x, -0.186)}


def samples(model, n=N, trials=TRIALS, rng=RNG):
    key = jax.random.key(rng.integers(2**31))
    return np.asarray(model.sample(key, trials * n, "gumbel")).reshape(trials, n, -1)


def lopsided(p):
    return AsymmetricLogistic([range(p)], [np.linspace(0.4, 0.95, p)], 4.0)


@functools.cache
def p_values(name):
    def one(pair):
        extra = [Logistic(2.0, pair[1].shape[1])] * (name == "goodness_of_fit")
        return getattr(evc.diagnostics, name)(*pair, *extra, draws=DRAWS).p_value

    return jax.jit(lambda x: jax.lax.map(one, (jax.random.split(jax.random.key(1), len(x)), x)))


def rejected(name, x):
    return float((p_values(name)(x) <= 0.05).mean())


def levels():
    print(f"True nulls rejected at 5%, in percent: n = {N}, {TRIALS} samples, {DRAWS} draws")
    print("| test | p | weak | strong | asymmetric | rounded | 30% zeros |")
    worst = 0
    for name in (
        "stationarity",
        "exchangeability",
        "independence",
        "goodness_of_fit",
    ):
        for p in (2, 5)[: 1 if name == "goodness_of_fit" else 2]:
            is_free = name == "independence"
            cases = (
                [Logistic(1.0, p), None, None] if is_free else [Logistic(1.2, p), Logistic(4.0, p)]
            )
            if not is_free:
                cases.append(lopsided(p) if name == "stationarity" else None)
            data = [None if model is None else samples(model) for model in cases]
            data += [tie(samples(Logistic(1.0 if is_free else 2.0, p))) for tie in TIES.values()]
            shares = [None if x is None else rejected(name, x) for x in data]
            cells = " | ".join("" if x is None else f"{100 * x:.1f}" for x in shares)
            print(f"| `{name}` | {p} | {cells} |", flush=True)
            worst = max(worst, *filter(None, shares))
    target("highest share of true nulls rejected", worst, at_most=0.08)


def power():
    """Each copula has Kendall's tau 0.5."""
    shape, rho, frank = (TRIALS, N), np.sin(np.pi / 4), 5.7363
    normal = RNG.multivariate_normal([0, 0], [[1, rho], [rho, 1]], shape)
    u, v = RNG.random((2, *shape))
    given_u = -np.log1p(v * np.expm1(-frank) / (v + (1 - v) * np.exp(-frank * u))) / frank
    copulas = {
        "normal": normal,
        "t4": normal / np.sqrt(stats.chi2(4).rvs((*shape, 1), random_state=RNG)),
        "Frank": np.stack([u, given_u], -1),
        "Clayton": RNG.gamma(0.5, size=(*shape, 1)) / RNG.exponential(size=(*shape, 2)),
    }
    shares = {name: rejected("max_stability", x) for name, x in copulas.items()}
    print("Power of max_stability:", ", ".join(f"{k} {100 * x:.0f}%" for k, x in shares.items()))
    target("mean power", np.mean(list(shares.values())), at_least=0.56)


def speed():
    test = functools.partial(evc.diagnostics.max_stability, jax.random.key(0))
    times = [
        timed(test, samples(Logistic(2.0), n, 1)[0], repeats=3)[0] for n in (1000, 4000, 16_000)
    ]
    print("max_stability, 1,000 draws, n = 1,000, 4,000, 16,000:", *(f"{x:.2f} s" for x in times))
    target("at n = 1,000, share of evTestC's time", times[0] / EV_TEST_C_SECONDS, at_most=0.2)


if __name__ == "__main__":
    begin(float64=True)
    power()
    levels()
    speed()
    finish()
