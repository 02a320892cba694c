"""Time and scratch memory of the OLS gradient, against the forward pass."""

import functools

import jax

import jaxevc as evc
from benchmarks.common import begin, finish, in_turns, problem, target


def total(y, w):
    return evc.estimators.ols(y, w).sum()


def main():
    begin(float64=True)
    y, w = problem(100_000, 100_000, 5)
    functions = {"forward": total} | {
        f"gradient in {name}": jax.grad(total, argnums)
        for name, argnums in (("y", 0), ("w", 1), ("y and w", (0, 1)))
    }
    programs = {
        name: jax.jit(function).lower(y, w).compile() for name, function in functions.items()
    }
    jobs = [functools.partial(program, y, w) for program in programs.values()]
    best = dict(zip(programs, in_turns(jobs, 3), strict=True))
    print(f"n = m = 100,000, p = 5: forward in {best['forward']:.2f} s")
    for name in list(programs)[1:]:
        target(
            f"{name}, scratch in MB",
            programs[name].memory_analysis().temp_size_in_bytes / 1e6,
            at_most=500,
        )
        target(
            f"{name}, times the forward pass",
            best[name] / best["forward"],
            at_most={"gradient in y": 6, "gradient in w": 3.5}.get(name, 10),
        )
    finish()


if __name__ == "__main__":
    main()
