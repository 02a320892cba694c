"""OLS against CFG, and both in higher dimensions. Prints the tables of docs/choosing.md."""

import jax
import numpy as np
from common import describe_machine

import jaxevc as evc
from jaxevc._workflows.study import paper_models, study_line

KEY = jax.random.key(0)


def efficiency():
    print("MISE of OLS over that of CFG along w1 = w2, for n = 50 and 200; 10,000 samples\n")
    for margins in ("known", "rank"):
        for name, model in paper_models().items():
            runs = (
                evc.monte_carlo(KEY, model, study_line(3, 21), n, 10_000, margins=margins)
                for n in (50, 200)
            )
            ratios = ", ".join(f"{run.mise['ols'] / run.mise['cfg']:.2f}" for run in runs)
            print(f"{margins} margins, {name} model: {ratios}", flush=True)


def bias_and_coverage(p, n, method, margins):
    model = evc.models.Logistic(r=2.0, dim=p)
    w = np.array([np.append([0.5, 0.5], np.zeros(p - 2)), np.full(p, 1 / p)])
    truth = model.pickands(w)

    def one(key):
        fit = evc.fit(model.sample(key, n), method, margins)
        lower, upper = fit.interval(w)
        return fit.pickands(w) / truth - 1, (lower <= truth) & (truth <= upper)

    errors, covers = jax.jit(lambda keys: jax.lax.map(one, keys))(jax.random.split(KEY, 1000))
    return [
        f"{100 * e:+.1f} / {100 * c:.0f}"
        for e, c in zip(errors.mean(0), covers.mean(0), strict=True)
    ]


def dimensions():
    print(
        "\nLogistic, r = 2, 1,000 samples. Relative bias / coverage of 95% intervals, in percent\n"
    )
    print(f"| p | n | margins | OLS, a pair | OLS, all | CFG, a pair | CFG, all |\n|{'---|' * 7}")
    for p, n in ((10, 50), (10, 200), (30, 100), (30, 400)):
        for label, margins in (("rank", "rank"), ("known", "uniform")):
            cells = [
                x for method in ("ols", "cfg") for x in bias_and_coverage(p, n, method, margins)
            ]
            print(f"| {p} | {n} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    describe_machine()
    efficiency()
    dimensions()
