"""Two processes, joined over loopback by jax.distributed, give the single-process results."""

import socket
import subprocess
import sys

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec

import jaxevc as evc


def worker(process, address):
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=process,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        initialization_timeout=60,
    )
    mesh = jax.make_mesh((2,), ("hosts",))
    key, model = jax.random.key(0), evc.models.Logistic(r=3.0, dim=3)
    x, w = (
        np.asarray(model.sample(key, 2000, "frechet")),
        np.asarray(evc.simplex_random(key, 3, 500)),
    )

    def split(array):
        sharding = NamedSharding(mesh, PartitionSpec("hosts"))
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    def estimate(x, w):
        return evc.fit(x, margins="frechet").pickands(w)

    def study(mesh):
        return evc.monte_carlo(key, model, w[:20], 50, 200, mesh=mesh).mse["ols"]

    for name, together, alone in (
        ("grid split", estimate(x, split(w)), estimate(x, w)),
        ("rows split", estimate(split(x), w), estimate(x, w)),
        ("Monte Carlo", study(mesh), study(None)),
    ):
        assert len(together.sharding.device_set) == 2
        difference = np.abs(multihost_utils.process_allgather(together, tiled=True) - alone).max()
        print(f"process {process}, {name}: differs from one process by {difference:.1e}")
        assert difference < 1e-12


def main():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [subprocess.Popen([sys.executable, __file__, str(i), address]) for i in range(2)]
    try:
        sys.exit(any([process.wait(timeout=180) for process in workers]))  # noqa: C419
    finally:
        for process in workers:
            process.kill()


if __name__ == "__main__":
    worker(int(sys.argv[1]), sys.argv[2]) if len(sys.argv) > 1 else main()
