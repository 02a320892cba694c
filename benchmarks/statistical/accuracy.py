"""OLS against CFG, both in higher dimensions, and ties. Prints the tables of docs/choosing.md."""

import jax
import numpy as np

import jaxevc as evc
from benchmarks.common import begin, covers, finish, over_samples, target
from jaxevc._workflows.study import paper_models, study_line

KEY, STRENGTHS = jax.random.key(0), np.array([1.3, 2.0])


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
    """By strength: the relative bias and the coverage, for a pair and for all variables."""
    w = np.array([np.append([0.5, 0.5], np.zeros(p - 2)), np.full(p, 1 / p)])

    def at(r, key):
        model = evc.models.Logistic(r, p)
        fit, truth = evc.fit(model.sample(key, n), method, margins), model.pickands(w)
        return fit.pickands(w) / truth - 1, covers(fit.interval(w), truth)

    errors, covered = over_samples(lambda key: jax.vmap(at, (0, None))(STRENGTHS, key), 1000, 10)
    return errors.mean(0), covered.mean(0)


def dimensions():
    print("\nLogistic, 1,000 samples. Relative bias / coverage of 95% intervals, in percent\n")
    print("| p | n | margins | OLS, r = 1.3 | OLS, r = 2 | CFG, r = 1.3 | CFG, r = 2 |")
    of_all, of_pairs = [], []
    for p, n in ((10, 50), (10, 200), (30, 100), (30, 400)):
        for label, margins in (("rank", "rank"), ("known", "uniform")):
            bias, share = np.hstack([bias_and_coverage(p, n, x, margins) for x in ("ols", "cfg")])
            cells = (
                f"{100 * b:+.0f} / {100 * x:.0f}"
                for b, x in zip(bias[:, 1], share[:, 1], strict=True)
            )
            print(f"| {p} | {n} | {label} | {' | '.join(cells)} |", flush=True)
            of_all.append(share[:, 1])
            of_pairs.append([np.abs(bias[:, 0]).max(), share[:, 0].min()])
        jax.clear_caches()
    print(
        f"A pair: bias at most {np.max(of_pairs, 0)[0]:.1%}, coverage at least "
        f"{np.min(of_pairs, 0)[1]:.1%}"
    )
    target("lowest coverage for all variables", np.min(of_all), at_least=0.92)
    target("highest coverage for all variables", np.max(of_all), at_most=0.99)


def more_variables_than_rows():
    cells = [bias_and_coverage(p, n, "cfg", "rank") for p, n in ((60, 30), (300, 50))]
    bias, share = np.array(cells)[..., 1].swapaxes(0, 1)
    print(f"CFG, (p, n) = (60, 30), (300, 50): bias to {bias.min():.0%}, coverage {share.round(2)}")
    target("lowest coverage with more variables than rows", share.min(), at_least=0.92)


def ties():
    def one(key):
        def at(r, share):
            u = evc.models.Logistic(r).sample(key, 200)
            return evc.fit(jax.numpy.maximum(u, share)).pickands([0.5, 0.5])

        return jax.vmap(jax.vmap(at, (0, None)), (None, 0))(STRENGTHS, np.array([0, 0.1, 0.3]))

    a = over_samples(one, 1000).mean(0)
    print(
        "\nFall of A at the centre when the lowest 10% and 30% are tied:",
        (a[0] - a[1:]).max(1).round(3),
    )


if __name__ == "__main__":
    begin(float64=True)
    dimensions()
    more_variables_than_rows()
    efficiency()
    ties()
    finish()
