"""Every estimator against the literal formulas, with no setting changed: as_users_run_it.py [all]

It is run in a fresh process, so in float32, on one device and with no stored program. Jobs have
real sizes, at which they are fully optimised, since compilers have faults that show only there.
"""

import sys
import warnings

import jax
import literal
import numpy as np

import jaxevc as evc

METHODS = ["cfg", "deheuvels", "ols", "naive", "pickands", "hall_tajvidi", "madogram", "zwp"]
# Samples, rows, variables, and the grid's resolution, which gives 51 to 1,326 points.
JOBS = [(200, 100, 3, 20), (2000, 50, 2, 50), (1, 3000, 3, 50), (500, 60, 4, 8), (30, 200, 10, 3)]
wrong = []


def compare(what, actual, expected, tolerance=2e-4):
    assert actual.dtype == "float32" and np.isfinite(expected).all()
    error = np.abs(np.asarray(actual) - expected).max() / np.abs(expected).max()
    print(f"{what}: {error:.1e}", flush=True)
    wrong.extend([what] * (not error < tolerance))


def standardised(x, margins):
    return literal.ranked(x) if "rank" in margins else 1 / x.astype(float)


class Job:
    def __init__(self, count, n, p, resolution):
        self.key, self.model = jax.random.key(count), evc.models.Logistic(2.0, p)
        self.w = np.asarray(evc.simplex_grid(p, resolution))
        keys = jax.vmap(lambda i: jax.random.fold_in(self.key, i))(np.arange(count))
        self.x = np.asarray(jax.vmap(lambda key: self.model.sample(key, n, "frechet"))(keys))
        self.some = np.unique(np.linspace(0, count - 1, 5).astype(int))
        self.places = np.linspace(0, len(self.w) - 1, 25).astype(int)
        self.name = f"{count} x {n} x {p} at {len(self.w)} points"

    def exact(self, method, margins, i):
        w = self.w[self.places].astype(float)
        y = standardised(self.x[i], margins)
        return literal.estimate(method, y, w / w.sum(1, keepdims=True))

    def check(self, what, actual, of_sample, tolerance=2e-4):
        expected = np.array([of_sample(i) for i in self.some])
        compare(f"{what}, {self.name}", np.asarray(actual)[self.some], expected, tolerance)

    def estimates(self, methods, margins):
        def of_sample(x, method):
            return evc.fit(x, method, margins, clip=False).pickands(self.w)

        for method in methods:
            each = jax.vmap(lambda x, method=method: of_sample(x, method))(self.x)
            exact = {i: self.exact(method, margins, i) for i in self.some}
            self.check(f"{method}, {margins}, vmap", each[:, self.places], exact.get)
            alone = of_sample(self.x[0], method)[self.places]
            compare(f"{method}, {margins}, eagerly, {self.name}", alone, exact[0])

    def study(self, methods, margins):
        design = self.key, self.model, self.w, self.x.shape[1], max(len(self.x), 2), methods
        known = "rank" if margins == "rank" else "known"
        result = evc.monte_carlo(*design, margins=known)
        for method, each in evc.monte_carlo_estimates(*design, margins=known).items():
            exact = {i: self.exact(method, margins, i) for i in self.some}
            self.check(f"{method}, {margins}, replicates", each[:, self.places], exact.get)
            mse = np.mean((np.asarray(each, float) - result.truth) ** 2, 0)
            compare(f"{method}, {margins}, study, {self.name}", result.mse[method], mse, 1e-3)

    def limits(self, method, margins):
        def of_sample(x):
            fit = evc.fit(x, method, margins, clip=False)
            return fit.stderr(self.w), jax.numpy.stack(fit.interval(self.w))

        def exact(i):
            y, w = standardised(self.x[i], margins), self.w[self.places[11]].astype(float)
            return literal.cfg_stderr(y, w, margins == "rank")

        def in_float64(i):
            with jax.enable_x64(True):
                return np.asarray(of_sample(self.x[i].astype(float))[1])

        errors, limits = jax.jit(jax.vmap(of_sample))(self.x)
        if method == "cfg":
            self.check(f"cfg, {margins}, stderr", errors[:, self.places[11]], exact, 2e-3)
        self.check(f"{method}, {margins}, limits", limits, in_float64, 5e-3)

    def gradient(self, method):
        """In w, along a direction, at points off the grid, where ranks have no kink."""
        rng, p = np.random.default_rng(0), self.w.shape[1]
        w = rng.dirichlet(np.full(p, 5), len(self.w))
        step = np.eye(p)[0] - np.eye(p)[1]

        def slopes(x):
            fit = evc.fit(x, method, "frechet", clip=False)
            return jax.grad(lambda w: fit.pickands(w).sum())(w.astype("float32")) @ step

        def exact(i):
            y = standardised(self.x[i], "frechet")
            ends = [literal.estimate(method, y, w[self.places] + h * step) for h in (1e-7, -1e-7)]
            return (ends[0] - ends[1]) / 2e-7

        found = jax.jit(jax.vmap(slopes))(self.x)[:, self.places]
        self.check(f"{method}, gradient", found, exact, 2e-3)

    def weighted(self):
        weights = 1.0 + np.arange(self.x.shape[1]) % 3

        def of_sample(x):
            return evc.fit(x, "cfg", weights=weights, clip=False).pickands(self.w)

        def in_float64(i):
            with jax.enable_x64(True):
                return np.asarray(of_sample(self.x[i].astype(float)))

        self.check("cfg, weighted ranks", jax.vmap(of_sample)(self.x), in_float64)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evc.DataNotice)
    assert jax.device_count() == 1 and not jax.config.jax_compilation_cache_dir
    if sys.argv[1:] != ["all"]:
        job = Job(*JOBS[0])
        job.estimates(METHODS[:2], "frechet")
        job.study(["cfg", "ols"], "frechet")
    for i, shape in enumerate(JOBS if sys.argv[1:] == ["all"] else ()):
        job = Job(*shape)
        # Each job takes the two that have gone wrong, and the others in turn.
        for margins, other in (("frechet", i), ("rank", i + 3)):
            methods = METHODS if i == 0 else [*METHODS[:2], METHODS[2 + other % 6]]
            job.estimates(methods, margins)
            job.study(methods, margins)
            job.limits("cfg", margins)
        job.weighted()
        for method in METHODS[i + 1 :: len(JOBS)]:
            job.limits(method, ("frechet", "rank")[i % 2])
        for method in METHODS[i :: len(JOBS)]:
            job.gradient(method)
    sys.exit(f"Wrong: {'; '.join(wrong)}" if wrong else 0)
