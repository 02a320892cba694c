"""`jaxevc study`."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from .._plot.study import study_figure
from .._workflows.study import Cell, paper_models, run_study
from . import output
from .families import build_model, given_parameters

_STATISTICS = ("bias", "bias_se", "variance", "variance_se", "mse", "mse_se")


def run(arguments: Namespace) -> None:
    if arguments.model or given_parameters(arguments):
        name = arguments.model or "logistic"
        models = {name: build_model(name, arguments)}
    else:
        models = paper_models()
    figures = {}
    if arguments.plot or arguments.out != "-":
        base = Path(arguments.plot) if arguments.plot else Path(arguments.out).with_suffix(".png")
        figures = {name: str(base.with_stem(f"{base.stem}_{name}")) for name in models}
    output.check_destinations([arguments.sites], [arguments.out], list(figures.values()))

    cells = run_study(
        jax.random.key(arguments.seed),
        models,
        arguments.n,
        arguments.methods,
        arguments.replicates,
        arguments.points,
        arguments.margins,
        arguments.clip,
    )
    coordinates = [f"w{j + 1}" for j in range(cells[0].w.shape[1])]
    header = ["model", "n", "estimator", *coordinates, "true_A", *_STATISTICS]
    output.write_table(arguments.out, header, _rows(cells))
    for name, path in figures.items():
        title = f"{models[name]}\n{arguments.replicates:,} samples, {arguments.margins} margins"
        output.write_figure(
            path, study_figure([cell for cell in cells if cell.model == name], title)
        )
    print(*_summary(cells), sep="\n", file=sys.stderr if arguments.out == "-" else sys.stdout)
    if written := [path for path in (arguments.out, *figures.values()) if path != "-"]:
        print(f"Wrote {', '.join(written)}", file=sys.stderr)


def _rows(cells: list[Cell]) -> Iterator[list[object]]:
    for model, n, w, result in cells:
        for method in result.bias:
            statistics = [getattr(result, name)[method] for name in _STATISTICS]
            for numbers in np.column_stack([w.round(14), result.truth, *statistics]).tolist():
                yield [model, n, method, *numbers]


def _summary(cells: list[Cell]) -> list[str]:
    lines = ["Mean squared error, averaged along the line"]
    lines.append(
        f"{'model':<20}{'n':>7}" + "".join(f"{method:>14}" for method in cells[0].result.mise)
    )
    for model, n, _, result in cells:
        lines.append(
            f"{model:<20}{n:>7}" + "".join(f"{float(x):>14.3e}" for x in result.mise.values())
        )
    return lines
