"""Compiles for an A100 with XLA's GPU compiler, and reports scratch memory and kernel counts.

Nothing is run, and no GPU is needed. It needs JAX's CUDA plugin (about 6 GB), in an environment
of its own:

    python -m venv build/cuda && build/cuda/bin/pip install . "jax[cuda12]"
    JAX_PLATFORMS=cpu build/cuda/bin/python benchmarks/accelerator_compile.py
"""

import re
import sys
from pathlib import Path

import jax
import numpy as np
from common import finish, target
from jax.experimental import topologies

import jaxevc as evc
from jaxevc import models

N, M, P = 100_000, 100_000, 5
METHODS = ("ols", "cfg", "naive", "pickands", "deheuvels", "hall_tajvidi", "madogram")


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
        "ZWP": (evc.estimators.zwp, data),
        "Monte Carlo": (study, (shaped(2, dtype="uint32"), shaped(), shaped(51, 3))),
        "interval": (of_fit(evc.Fit.interval), data),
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
        "pair intervals": (of_fit(lambda fit, _: fit.pairwise_extremal_intervals(), "cfg"), wide),
        "OLS pair intervals": (
            of_fit(lambda fit, _: fit.pairwise_extremal_intervals()),
            (shaped(228, 92), None),
        ),
        "pairs with gaps": (
            of_fit(lambda fit, _: fit.pairwise_extremal_coefficients(), incomplete="available"),
            wide,
        ),
        "tests": (tests, (few[0], shaped(2, dtype="uint32"))),
        "theory": (theory, (shaped(), few[1])),
        "model fit": (fitted(models.BrownResnick(sites)), (shaped(100, 100),)),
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
    cases = {name: cases[name] for name in sys.argv[1:]} or cases
    print("Compiled for an A100, not run, in float32. The script has the sizes.\n")
    print(f"{'':20}{'scratch, MB':>12}{'kernels':>9}{'library calls':>15}{'loop trips':>12}")
    scratch = {}
    for name, (function, arguments) in cases.items():
        program = jax.jit(function).lower(*arguments).compile()
        text = program.as_text()
        assert not re.search(r"callback|outfeed|infeed", text), "a host round trip"
        scratch[name] = program.memory_analysis().temp_size_in_bytes / 1e6
        kernels, calls = (text.count(f" {op}(") for op in ("fusion", "custom-call"))
        loops = sum(map(int, re.findall(r'"known_trip_count":\{"n":"(\d+)"', text)))
        print(f"{name:20}{scratch[name]:12.0f}{kernels:9}{calls:15}{loops:12}", flush=True)
    target("most scratch, MB", max(scratch.values()), at_most=1000)
    finish()


if __name__ == "__main__":
    main()
