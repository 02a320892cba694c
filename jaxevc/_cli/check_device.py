"""`jaxevc check-device`."""

import platform
from argparse import Namespace
from importlib.metadata import version

import jax

from .._base.notices import shortened
from .._workflows.device_check import TOLERANCE, outcomes


def run(arguments: Namespace) -> None:
    try:
        jax.devices("cpu")
    except RuntimeError:
        raise ValueError(
            "JAX may not use the CPU, which gives the reference. Unset JAX_PLATFORMS."
        ) from None
    device, versions = jax.devices()[0], [f"{x} {version(x)}" for x in ("jaxevc", "jax", "jaxlib")]
    print(
        f"{', '.join(versions)}, Python {platform.python_version()}, {platform.system()} "
        f"{platform.machine()}"
    )
    print(
        f"{device.platform} ({device.device_kind}), 1 of {jax.device_count()}, in "
        f"{jax.numpy.result_type(float)}\n"
    )
    print(f"| {'call':<22}| {'error':>8} | {'first, s':>8} | {'again, ms':>9} | result |")
    print(f"|{'-' * 23}|{'-' * 9}:|{'-' * 9}:|{'-' * 10}:|--------|", flush=True)
    wrong = []
    for x in outcomes():
        verdict = "ok" if x.is_right else f"FAILED {shortened(x.failure, 160)}".strip()
        print(
            f"| {x.name:<22}| {x.error:8.1e} | {x.first_seconds:8.2f} | {1000 * x.seconds:9.1f} | "
            f"{verdict:<6} |",
            flush=True,
        )
        wrong += [x.name] * (not x.is_right)
    if wrong:
        raise ValueError(
            f"This device is off by more than {TOLERANCE:g} in: {', '.join(wrong)}. Please report "
            "the table. Until then, use the CPU: set JAX_PLATFORMS=cpu."
        )
    print(f"\nEvery result is within {TOLERANCE:g} of float64 on the CPU.")
