"""The paper's whole study at 51 points, beside a loop over evd in R."""

import csv

import jax
import numpy as np

from benchmarks.common import ROOT, begin, finish, peak_gigabytes, run_r, target, timed
from jaxevc._workflows.study import paper_models, run_study

SIZES, REPLICATES, POINTS = (50, 100, 200), 10_000, 51
METHODS = ("ols", "cfg", "hall_tajvidi", "deheuvels")
R_REPLICATES = 300

# evd draws the samples and gives the two Pickands-type estimates. It has no trivariate CFG or
# OLS, so those are vectorised over the points in base R.
R_CODE = f"""
t <- seq(0, 0.5, length.out = {POINTS}); w <- cbind(t, t, 1 - 2 * t); w[w < 0] <- 0
g <- -digamma(1)
asy <- list(0.1, 0.1, 0.1, c(0.6, 0.3), c(0.3, 0.6), c(0.6, 0.3), c(0, 0, 0))
draws <- list(function(n) rmvevd(n, dep = 1 / 3, d = 3, mar = c(1, 1, 1)),
  function(n) rmvevd(n, dep = rep(1 / 6, 4), asy = asy, model = "alog", d = 3, mar = c(1, 1, 1)))
estimates <- function(x) {{ G <- log(x);
  M <- pmax(outer(G[, 1], log(w[, 1]), "+"), outer(G[, 2], log(w[, 2]), "+"),
    outer(G[, 3], log(w[, 3]), "+")) - g;
  cbind(exp(qr.coef(qr(cbind(1, G - g)), M)[1, ]), exp(colMeans(M) - w %*% (colMeans(G) - g)),
    amvnonpar(w, x, kmar = c(1, 1, 1), madj = 2), amvnonpar(w, x, kmar = c(1, 1, 1), madj = 1)) }}
cat(system.time(for (draw in draws) for (n in c{SIZES})
  for (i in 1:{R_REPLICATES}) estimates(draw(n)))[3])
"""


def agreement():
    """The largest difference from R's study, in Monte Carlo standard errors, off the vertex."""
    cells = run_study(jax.random.key(0), paper_models(), SIZES, METHODS, REPLICATES, 21)
    results = {(cell.model, cell.n): jax.device_get(cell.result)._asdict() for cell in cells}
    sizes = []
    with (ROOT / "tests/reference/study.csv").open() as file:
        for row in (row for row in csv.DictReader(file) if float(row["w1"]) > 0):
            ours, place = results[row["model"], int(row["n"])], round(40 * float(row["w1"]))
            for name in ("bias", "mse"):
                value, error = (ours[x][row["estimator"]][place] for x in (name, f"{name}_se"))
                sizes.append((value - float(row[name])) / np.hypot(error, float(row[f"{name}_se"])))
    print(
        f"Against R, in {len(sizes) // 2} cells: at most {np.abs(sizes).max():.1f} standard errors"
    )


def main():
    begin(float64=True)

    def study():
        cells = run_study(jax.random.key(0), paper_models(), SIZES, METHODS, REPLICATES, POINTS)
        return [cell.result for cell in cells]

    seconds, compiling = timed(study, repeats=3, budget=30)
    print(f"jaxevc: {seconds:.2f} s, and {compiling:.0f} s of compiling the first time")
    if printed := run_r(R_CODE.strip().replace("\n  ", " ").replace("\n", "; ")):
        r_seconds = float(printed) * REPLICATES / R_REPLICATES
        print(f"R: {r_seconds:.0f} s, scaled from {R_REPLICATES} samples a cell")
        target("times as fast as R", r_seconds / seconds, at_least=25)
    target("peak memory, GB", peak_gigabytes(), at_most=2)
    agreement()
    finish()


if __name__ == "__main__":
    main()
