"""Compiles for an A100 with XLA's GPU compiler, and reports scratch memory and kernel counts.

Nothing is run, and no GPU is needed. It needs JAX's CUDA plugin (about 6 GB), in an environment
of its own:

    python -m venv build/cuda && build/cuda/bin/pip install . "jax[cuda12]"
    JAX_PLATFORMS=cpu build/cuda/bin/python benchmarks/accelerator_compile.py
"""

import re
from pathlib import Path

import jax
from common import finish, target
from jax.experimental import topologies

import jaxevc as evc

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

    data = shaped(N, P), shaped(M, P)
    cases = {
        "OLS": (evc.estimators.ols, data),
        "full regression": (evc.estimators.ols_regression, data),
        "gradient": (jax.grad(lambda y, w: evc.estimators.ols(y, w).sum(), (0, 1)), data),
        "all estimators": (lambda y, w: [getattr(evc.estimators, x)(y, w) for x in METHODS], data),
        "Monte Carlo": (study, (shaped(2, dtype="uint32"), shaped(), shaped(51, 3))),
    }
    print(f"Compiled for an A100, not run. Float32, n = m = {N:,}, p = {P}.")
    print("Monte Carlo is 10,000 samples of n = 200 at 51 points, with four estimators.\n")
    print(f"{'':16}{'scratch, MB':>12}{'kernels':>9}{'library calls':>15}{'loop trips':>12}")
    scratch = {}
    for name, (function, arguments) in cases.items():
        program = jax.jit(function).lower(*arguments).compile()
        text = program.as_text()
        assert not re.search(r"callback|outfeed|infeed", text), "a host round trip"
        scratch[name] = program.memory_analysis().temp_size_in_bytes / 1e6
        kernels, calls = (text.count(f" {op}(") for op in ("fusion", "custom-call"))
        loops = sum(map(int, re.findall(r'"known_trip_count":\{"n":"(\d+)"', text)))
        print(f"{name:16}{scratch[name]:12.0f}{kernels:9}{calls:15}{loops:12}", flush=True)
    for name in list(cases)[:3]:
        target(f"{name}, scratch in MB", scratch[name], at_most=1000)
    finish()


if __name__ == "__main__":
    main()
