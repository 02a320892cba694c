"""`jaxevc simulate`."""

from argparse import Namespace

import jax
import numpy as np

from .._io.options import MAX_CELLS
from . import output
from .families import build_model


def run(arguments: Namespace) -> None:
    output.check_destinations([arguments.sites], [arguments.out], [])
    model = build_model(arguments.model or "logistic", arguments)
    if arguments.n * model.dim > MAX_CELLS:
        raise ValueError(f"The limit is {MAX_CELLS:,} values; write several files with --seed.")
    sample = model.sample(jax.random.key(arguments.seed), arguments.n, arguments.margins)
    output.write_table(
        arguments.out, list(map(output.as_cell, model.names)), output.rows_of(np.asarray(sample))
    )
