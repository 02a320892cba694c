"""Compiles for an A100 with XLA's GPU compiler, and reports launches, bytes and scratch.

Nothing is run, and no GPU is needed. It needs JAX's CUDA plugin (about 6 GB), in an environment
of its own:

    python -m venv build/cuda && build/cuda/bin/pip install ".[cuda12]"
    JAX_PLATFORMS=cpu build/cuda/bin/python -m benchmarks accelerator_compile

Name cases to compile only those, or "work" or "triton" for the counts of a pair alone.
"""

import re
import sys
from pathlib import Path

import jax
import numpy as np
from jax.experimental import topologies

import jaxevc as evc
from benchmarks.accelerator.gpu_cost import cost
from benchmarks.accelerator.gpu_work import work
from benchmarks.common import finish, seconds, target
from jaxevc import models
from jaxevc._base.placement import for_cpu
from jaxevc._preprocessing.order_statistics import TopK
from jaxevc._workflows.maps.cells import Plan, fit_cells, moving_excesses

N, M, P = 100_000, 100_000, 5
METHODS = ("ols", "cfg", "naive", "pickands", "deheuvels", "hall_tajvidi", "madogram")


def gradient(argument):
    return jax.grad(lambda y, w: evc.estimators.ols(y, w).sum(), argument)


# The call, its samples, n, m and p, and the most instructions and bytes loaded for one pair.
WORK = {
    "ols": (evc.estimators.ols, 1, N, M, P, 17, 6),
    "hall_tajvidi": (evc.estimators.hall_tajvidi, 1, N, M, P, 17, 6),
    "ols, p = 10": (evc.estimators.ols, 1, 10_000, 20_000, 10, 30, 9),
    "ols_regression": (evc.estimators.ols_regression, 1, N, M, P, 88, 30),
    "gradient in w": (gradient(1), 1, N, M, P, 75, 16),
    "gradient in y": (gradient(0), 1, N, M, P, 75, 16),
    "gradient in w, p = 10": (gradient(1), 1, 10_000, 20_000, 10, 140, 35),
    "ols, vmapped": (jax.vmap(evc.estimators.ols, (0, None)), 2000, 200, 1326, 3, 18, 6),
}
# The first flag also hands Triton small kernels that it refuses: those with several results, and
# tiny matrix products. The other two deal with those, and do not touch the sums over pairs.
TRITON = {
    "xla_gpu_experimental_enable_fusion_block_level_rewriter": True,
    "xla_gpu_unsupported_enable_triton_multi_output_fusion": True,
    "xla_gpu_gemm_rewrite_size_threshold": 0,
}


def work_of_a_pair(shaped):
    """Counted from the PTX. On a real GPU, XLA also tries Triton, so that must compile soon."""
    for name, (function, count, n, m, p, most_steps, most_bytes) in WORK.items():
        shapes = shaped(*[count] * (count > 1), n, p), shaped(m, p)
        lowered, pairs = jax.jit(function).lower(*shapes), count * n * m
        if sys.argv[1:] != ["triton"]:
            instructions, loaded, _ = work(lowered)
            target(f"{name}: instructions a pair", instructions / pairs, at_most=most_steps)
            target(f"{name}: bytes loaded a pair", loaded / pairs, at_most=most_bytes)
        if sys.argv[1:] != ["work"]:
            target(
                f"{name}: seconds to compile with Triton",
                seconds(lowered.compile, TRITON),
                at_most=60,
            )
    n, m = 30_011, 20_011
    for p in (2, 7, 13, 20, 27, 32) if sys.argv[1:] != ["triton"] else ():
        calls = evc.estimators.ols_regression, evc.estimators.madogram, gradient((0, 1))
        programs = (jax.jit(x).lower(shaped(n, p), shaped(m, p)).compile() for x in calls)
        most = max(x.memory_analysis().temp_size_in_bytes for x in programs)
        target(f"p = {p}: scratch over n x m values", most / (4 * n * m), at_most=0.05)


def main():
    jax.config.update("jax_enable_x64", False)
    description = (Path(__file__).parent / "a100.txtpb").read_text()
    topology = topologies.get_topology_desc(
        platform="cuda", topology="1x1x1", target_config=description
    )
    on_gpu = jax.sharding.SingleDeviceSharding(topology.devices[0])

    def shaped(*shape, dtype="float32"):
        return jax.ShapeDtypeStruct(shape, dtype, sharding=on_gpu)

    def study(key, r, w):
        methods = ("ols", "cfg", "deheuvels", "hall_tajvidi")
        return evc.monte_carlo(
            key, evc.models.Logistic(r, 3), w, 200, 10_000, methods, chunk_size=10_000
        )

    def limits(key, r, w):
        with for_cpu(False):  # the host chooses the chunk, as it would beside a GPU
            return evc.monte_carlo_limits(key, evc.models.Logistic(r, 3), w, 1000, 10_000)

    def of_fit(call, *options, **named):
        return lambda x, w: call(evc.fit(x, *options, **named), w)

    def with_every_option(x, w):
        rows = jax.numpy.arange(len(x))
        fit = evc.fit(x, weights=x[:, 0], groups=rows // 50, covariates=x[:, 1])
        return fit.interval(w)

    def all_of(model, w):
        w, key = w[:, : model.dim] / w[:, : model.dim].sum(1, keepdims=True), jax.random.key(0)
        results = [model.pickands(w), model.pairwise_extremal_coefficients(), model.sample(key, N)]
        return [*results, model.exceedance_probability(w[:9], event="all")]

    def tests(x, key):
        names = "max_stability", "independence", "exchangeability", "stationarity"
        return [getattr(evc.diagnostics, name)(key, x) for name in names], evc.diagnostics.chi_bar(
            x, 0.9
        )

    def theory(r, w):
        model = evc.models.Logistic(r, P)
        return evc.theory.optimal_variance(model, w), evc.theory.sample_zeta_covariance(w, w, w)

    def fitted(start, key=None):
        return lambda x: (
            evc.fit_model(x, start)
            if key is None
            else evc.diagnostics.goodness_of_fit(key, x, start)
        )

    def cells(method):
        """One batch of `fit_map`."""
        return lambda x, level: fit_cells(x, None, level, plan=Plan(method, None, None))

    def tops(cells, days=14_600):
        x = np.random.default_rng(0).random((cells, 2, days), np.float32)
        groups = np.arange(days) // 365
        sample = TopK.of(x, np.arange(days), 1103, groups).sample(0.95, groups, x.dtype)[0]
        return jax.tree.map(lambda x: shaped(*x.shape, dtype=x.dtype), sample)

    def neighbours(x, pairs):
        fit = evc.fit(x, "cfg")
        return fit.pairwise_extremal_coefficients(pairs), fit.pairwise_extremal_intervals(
            0.95, pairs
        )

    def risk(threshold, **options):
        def answers(x):
            fitted = evc.fit_risk(x, threshold, **options)
            joint = fitted.probability(x[:5], event="all"), fitted.return_curve(100.0, event="all")
            return fitted.return_level(100.0), *joint

        return answers

    pair_intervals = of_fit(lambda fit, _: fit.pairwise_extremal_intervals(), "cfg")
    data, few, wide = (
        (shaped(N, P), shaped(M, P)),
        (shaped(1000, P), shaped(1000, P)),
        (shaped(100, 5000), None),
    )
    key, sites, apart = jax.random.key(0), np.random.default_rng(0).random((100, 2)), 1 - np.eye(P)
    cases = {
        "OLS": (evc.estimators.ols, data),
        "full regression": (evc.estimators.ols_regression, data),
        "gradient": (jax.grad(lambda y, w: evc.estimators.ols(y, w).sum(), (0, 1)), data),
        "all estimators": (lambda y, w: [getattr(evc.estimators, x)(y, w) for x in METHODS], data),
        "two samples": (
            jax.vmap(lambda x, y: evc.diagnostics.equal_dependence(key, x, y, 199)),
            (shaped(1000, 50, 2), shaped(1000, 50, 2)),
        ),
        "Monte Carlo": (study, (shaped(2, dtype="uint32"), shaped(), shaped(51, 3))),
        "Monte Carlo limits": (limits, (shaped(2, dtype="uint32"), shaped(), shaped(51, 3))),
        "interval": (of_fit(evc.Fit.interval), data),
        "plug-in interval": (of_fit(lambda fit, w: fit.interval(w, variance="plug_in")), data),
        "band": (of_fit(lambda fit, w: fit.band(key, w)), data),
        "GEV interval": (of_fit(evc.Fit.interval, "ols", "gev"), data),
        "madogram interval": (of_fit(evc.Fit.interval, "madogram"), data),
        "every option": (with_every_option, data),
        "gaps": (of_fit(evc.Fit.interval, incomplete="available"), few),
        "soft ranks": (
            jax.grad(of_fit(lambda fit, w: fit.pickands(w).sum(), "ols", "soft_rank")),
            data,
        ),
        "threshold": (lambda x, w: evc.fit_tail(x).interval(w), data),
        "pairs": (of_fit(lambda fit, _: fit.pairwise_extremal_coefficients(), "cfg"), wide),
        "pair intervals": (pair_intervals, wide),
        "twice the columns": (pair_intervals, (shaped(100, 10_000), None)),
        "20,000 columns": (pair_intervals, (shaped(100, 20_000), None)),
        "long pair intervals": (pair_intervals, (shaped(10_000, 100), None)),
        "small interval": (of_fit(evc.Fit.interval), (shaped(10_000, P), shaped(2000, P))),
        "model fit with gaps": (
            lambda x: evc.fit_model(x, models.BrownResnick(sites), incomplete="available"),
            (shaped(100, 100),),
        ),
        "OLS pair intervals": (
            of_fit(lambda fit, _: fit.pairwise_extremal_intervals()),
            (shaped(1000, 300), None),
        ),
        "pairs with gaps": (
            of_fit(lambda fit, _: fit.pairwise_extremal_coefficients(), incomplete="available"),
            wide,
        ),
        "chosen pairs": (neighbours, (shaped(100, 50_000), shaped(100_000, 2, dtype="int32"))),
        "map of maxima": (cells("ols"), (shaped(2**16, 2, 70), shaped())),
        "map of days": (cells("censored"), (tops(512), shaped())),
        "moving thresholds": (
            lambda x, waves: moving_excesses(x, waves, np.float32(0.05), most=1024, mesh=None),
            (shaped(512, 2, 14_600), shaped(14_600, 4)),
        ),
        "exceedance interval": (
            lambda x, u: evc.fit(x).exceedance_interval(u, event="all"),
            (shaped(10_000, 3), shaped(1000, 3)),
        ),
        "risk of maxima": (risk(None), (shaped(100, 2),)),
        "risk of days": (risk(0.95), (shaped(14_600, 2),)),
        "storms with a trend": (
            risk(0.95, separation=3, covariates=np.arange(14_600.0), at=14_600.0),
            (shaped(14_600, 2),),
        ),
        "tests": (tests, (few[0], shaped(2, dtype="uint32"))),
        "theory": (theory, (shaped(), few[1])),
        "model fit": (fitted(models.BrownResnick(sites)), (shaped(100, 100),)),
        "censored fit": (
            lambda x: evc.fit_model(x, models.Logistic(2.0, P), threshold=0.95),
            (shaped(14_600, P),),
        ),
        "Hazen, plug-in": (
            of_fit(lambda fit, w: fit.interval(w, variance="plug_in"), "hall_tajvidi_hazen"),
            data,
        ),
        "goodness of fit": (fitted(models.Logistic(2.0), key), (shaped(200, 2),)),
        "densities": (
            lambda u: [
                x.log_density(u[:, : x.dim])
                for x in (models.Logistic(2.0, P), models.ExtremalT(0.5, 4.0))
            ],
            data[:1],
        ),
    }
    for model in (
        models.Logistic(2.0, P),
        models.AsymmetricLogistic([(0, 1), (1, 2, 4)], [(0.5, 0.5), (0.3, 1, 1)], 2.0),
        models.CyclicLogistic(6.0, 0.6, 0.3, 0.0),
        models.NegativeLogistic(1.0, P),
        models.HuslerReiss(apart),
        models.ExtremalT(1 - apart / 2, 4.0),
        models.BrownResnick(sites[:P]),
        models.Spectral(np.eye(P), np.ones(P)),
    ):
        cases[type(model).__name__] = (
            all_of,
            (jax.tree.map(lambda x: shaped(*x.shape), model), data[1]),
        )
    if not sys.argv[1:] or sys.argv[1] in ("work", "triton"):
        work_of_a_pair(shaped)
    if sys.argv[1:2] in (["work"], ["triton"]):
        finish()
    cases = {name: cases[name] for name in sys.argv[1:]} or cases
    print("Compiled for an A100, not run, in float32. The script has the sizes.\n")
    print(f"{'':22}{'launches':>9}{'allowed':>9}{'moved, GB':>11}{'scratch, MB':>13}")
    moved, shares, scratch = {}, [], []
    for name, (function, arguments) in cases.items():
        program = jax.jit(function).lower(*arguments).compile()
        text, memory = program.as_text(), program.memory_analysis()
        assert not re.search(r"callback|outfeed|infeed", text), "a host round trip"
        launches, size = cost(text)
        allowed, moved[name] = 3000 + size // 20_000_000, size / 1e9
        shares.append(launches / allowed)
        scratch.append((memory.temp_size_in_bytes - memory.output_size_in_bytes) / 1e6)
        used = memory.temp_size_in_bytes / 1e6
        print(f"{name:22}{launches:9}{allowed:9}{moved[name]:11.2f}{used:13.0f}", flush=True)
        if name == "plug-in interval":
            target("its launches", launches, at_most=1000)
            target("its GB moved", moved[name], at_most=35)
            target("its scratch, MB", used, at_most=200)
    target("most launches, over those allowed", max(shares), at_most=1)
    target("most scratch beyond the result, MB", max(scratch), at_most=2000)
    if not sys.argv[1:]:
        target("the default interval, GB", moved["interval"], at_most=700)
        target("pair intervals at 100 x 20,000, GB", moved["20,000 columns"], at_most=2500)
        growth = np.log(moved["20,000 columns"] / moved["pair intervals"]) / np.log(4)
        target("their growth, as a power of p", growth, at_most=2.1)
    finish()


if __name__ == "__main__":
    main()
