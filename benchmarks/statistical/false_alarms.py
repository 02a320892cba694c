"""How often the command's checks warn of sound data, and how often they name the right cause.

Name parts to run only those: causes, outliers, sound.
"""

import collections
import itertools
import sys
import warnings

import jax
import numpy as np
from scipy.signal import lfilter
from scipy.stats import genextreme

import jaxevc as evc
from benchmarks.common import begin, finish, run_parts, target
from benchmarks.statistical.designs import designs, max_autoregressive
from jaxevc._base.notices import held_notices
from jaxevc._base.programs import compile_policy
from jaxevc._data.time.frequency import Timeline
from jaxevc._workflows.checks.outliers import notify_of_outliers
from jaxevc._workflows.checks.run import check
from jaxevc._workflows.checks.stationarity import in_time
from jaxevc.models import Logistic

SAMPLES, RNG = 400, np.random.default_rng(0)
DAYS = np.datetime64("2000-01-01") + np.arange(3650)


def samples(model, n):
    key = jax.random.key(RNG.integers(2**31))
    return np.asarray(model.sample(key, SAMPLES * n, "gumbel")).reshape(SAMPLES, n, -1)


def causes():
    print("What the checks in time name, in percent of the samples; two columns of annual values")
    for n in (40, 100):
        years, t = np.datetime64("1900") + np.arange(n), np.linspace(-0.5, 0.5, n)[:, None]
        noise, longer = samples(Logistic(1.0), n), samples(Logistic(2.0), n + 50)
        cases = {f"AR(1), {r}": lfilter([1], [1, -r], longer, 1)[:, 50:] for r in (0.3, 0.7, 0.9)}
        cases |= {f"a trend of {k}": noise + k * t for k in (2, 8)}
        cases |= {f"a step of {k}": noise + k * (t > 0.1) for k in (1.5, 5)}
        for name, x in cases.items():
            found = (in_time(np.asarray(evc.margins.rank(each)), years, None, None) for each in x)
            counts = collections.Counter(
                "+".join(sorted(each.failed)) or "nothing" for each in found
            )
            shares = ", ".join(f"{k} {100 * v / SAMPLES:.0f}" for k, v in counts.most_common())
            print(f"  n = {n}, {name}: {shares}", flush=True)


def outliers(count=8000):
    """The notices about single values: an outlier, zeros that stand apart, and a cap."""
    cells = []
    # The nearer the values come to 0, the likelier one of them passes for a stray zero.
    for shape, n, decimals, place in itertools.product(
        (-0.3, 0, 0.2), (20, 40, 150), (1, 6), (2, 3, 4, 10)
    ):
        noticed = 0
        for x in genextreme(-shape, place).rvs((count, n, 2), len(cells)).round(decimals):
            with held_notices() as notices:
                notify_of_outliers(x, ("a", "b"), Timeline(None, np.ones(n, bool)), None, 1)
            noticed += bool(notices)
        cells.append((noticed / count, f"shape {shape}, n = {n}, {decimals} decimals, at {place}"))
    target(f"sound pairs of columns with a notice ({max(cells)[1]})", max(cells)[0], at_most=0.05)


@compile_policy(runs=10_000)  # so many runs repay optimised code
def sound():
    worst = collections.defaultdict(list)

    def measure(kind, name, x, fitted, when, groups=None):
        kinds = [tuple(check(fitted(each, groups=groups), when, groups).failed) for each in x]
        worst[kind].append((np.mean(list(map(bool, kinds))), name))
        if "-v" in sys.argv:
            print(f"  {kind}, {name}:", dict(collections.Counter(kinds)), flush=True)

    quarters, months = np.arange(len(DAYS)) // 91, np.datetime64("2000-01") + np.arange(120)
    for p in (2, 4):
        for name, design in designs(p, has_dry_days=True).items():
            name = f"{name}, p = {p}"
            for n in (30, 120):
                x = np.asarray(design.recorded(samples(design.model, n)))
                measure(
                    "dry maxima" if "dry" in name else "maxima",
                    f"{name}, n = {n}",
                    x,
                    evc.fit,
                    months[:n],
                )
            x = np.asarray(design.recorded(samples(design.model, len(DAYS))))
            measure("days above a threshold", name, x, evc.fit_tail, DAYS, quarters)
    x = max_autoregressive(samples(Logistic(2.0), len(DAYS)), 0.3)
    measure("lasting extremes", "by quarter", x, evc.fit_tail, DAYS, quarters)
    x = np.maximum(samples(Logistic(2.0), 120), samples(Logistic(2.0), 30).repeat(4, 1))
    measure("groups with a shared shock", "of 4", x, evc.fit, months, np.arange(120) // 4)

    def drifting(x, groups):
        return evc.fit(x + np.linspace(0, 4, len(x))[:, None], covariates=months)

    measure("a trend taken out", "n = 120", samples(Logistic(2.0), 120), drifting, months)
    for kind, cells in worst.items():
        # Thirty dry maxima get one in 4.6% of 2,000 samples. This guard adds the noise of 400.
        bound = 0.065 if kind == "dry maxima" else 0.05
        target(f"runs with a warning, {kind} ({max(cells)[1]})", max(cells)[0], at_most=bound)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evc.DataNotice)
    begin(float64=True)
    run_parts(causes, outliers, sound)
    finish()
