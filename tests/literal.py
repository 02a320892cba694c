"""The estimators as printed, one point at a time, in NumPy. They share no code with the package."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import exp1

GAMMA = np.euler_gamma


def xi(y, w):
    with np.errstate(divide="ignore"):
        return (y / w).min(axis=1)


def naive(y, w):
    return np.exp(-np.log(xi(y, w)).mean() - GAMMA)


def cfg(y, w, weights=None):
    at_vertices = np.log([naive(y, vertex) for vertex in np.eye(len(w))])
    return np.exp(np.log(naive(y, w)) - (w if weights is None else weights) @ at_vertices)


def zwp(y, w):
    """Integrates the step function of the Z_ij piece by piece."""
    total = 0.0
    for j in np.flatnonzero((w > 0) & (w < 1)):
        others = xi(np.delete(y, j, 1), np.delete(w, j))
        z = np.sort(others / (y[:, j] / (1 - w[j]) + others))
        edges = np.append(z[z < 1 - w[j]], 1 - w[j])
        heights = np.arange(1, len(edges)) / len(y)
        total += w[j] * (heights @ np.diff(np.log(edges / (1 - edges))) + np.log(w[j]))
    return np.exp(total)


def regression(y, w):
    design = np.column_stack([np.ones(len(y)), -np.log(y) - GAMMA])
    response = -np.log(xi(y, w)) - GAMMA
    beta = np.linalg.lstsq(design, response)[0]
    return beta[0], beta[1:], ((response - design @ beta) ** 2).sum() / (len(y) - len(w) - 1)


def ols(y, w):
    return np.exp(regression(y, w)[0])


def pickands(y, w):
    return 1 / xi(y, w).mean()


def deheuvels(y, w):
    return 1 / (xi(y, w).mean() - w @ (y.mean(0) - 1))


def hall_tajvidi(y, w):
    return pickands(y / y.mean(0), w)


def hall_tajvidi_hazen(y, w):
    ranks = np.exp(-y) * (len(y) + 1)
    return hall_tajvidi(-np.log((ranks - 0.5) / len(y)), w)


def f_madogram(y, w):
    with np.errstate(divide="ignore"):
        powers = np.exp(-y) ** (w.max() / w)
    s = (powers.max(1) - powers.mean(1)).mean() + (w / (w + w.max())).mean()
    return w.max() * s / (1 - s)


def madogram(y, w):
    with np.errstate(divide="ignore"):
        powers = np.exp(-y) ** (1 / w)
    s = (powers.max(1) - powers.mean(1)).mean() + (w / (1 + w)).mean()
    return s / (1 - s)


METHODS = {
    f.__name__: f for f in (ols, cfg, zwp, naive, pickands, deheuvels, hall_tajvidi, madogram)
}


def estimate(method, y, points):
    return np.array([METHODS[method](np.asarray(y), w) for w in np.asarray(points)])


def dependent_sample(seed, n, p):
    """Standard exponential margins, tied together by a common shock."""
    rng = np.random.default_rng(seed)
    y = np.minimum(rng.exponential(2, (n, p)), rng.exponential(2, (n, 1)))
    return y * rng.uniform(0.9, 1.1, (n, p))


def awkward_points(seed, p, interior=6):
    """Vertices, an edge, a face, the centre, a point beside a vertex, and random ones."""
    rng = np.random.default_rng(seed)
    edge, face, beside = np.zeros(p), np.ones(p), np.full(p, 1e-9)
    edge[:2], face[0], beside[-1] = (0.3, 0.7), 0, 1
    points = np.vstack([np.eye(p)[[0, -1]], edge, face, np.ones(p), beside])
    points = np.vstack([points, rng.exponential(size=(interior, p))])
    return points / points.sum(1, keepdims=True)


def ranked(x):
    """y from average ranks over n + 1."""
    below = (x[:, None] > x).sum(1) + ((x[:, None] == x).sum(1) + 1) / 2
    return -np.log(below / (len(x) + 1))


def censored(y, w, u):
    def s(w):
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(-np.log(u) * w / w.max() / y).max(1), 0).mean()

    def inverse_ein(value):
        return brentq(lambda t: exp1(t) + np.log(t) + GAMMA - value, 1e-9, 1e3, xtol=1e-15)

    return w.max() * inverse_ein(s(w)) / inverse_ein(w @ [s(e) for e in np.eye(len(w))])


def cfg_stderr(y, w, is_ranked):
    """By the infinitesimal jackknife: each row's own term, and its push on the larger ranks."""
    slopes = np.log(y) @ w - np.log(xi(y, w))
    if is_ranked:
        with np.errstate(divide="ignore"):
            wins = np.isclose((y / w).T, xi(y, w), rtol=1e-6).T
        in_rank = (wins / wins.sum(1, keepdims=True) - w) * np.exp(y) / y
        is_below = (y[:, None] < y) + (y[:, None] == y) / 2
        slopes += np.einsum("ikj,ij->k", is_below, in_rank) / (len(y) + 1)
    return cfg(y, w) * slopes.std(ddof=1) / np.sqrt(len(y))


def plug_in_stderr(method, y, w):
    """The closed form of the influence values, at a point with no tied or zero coordinates."""
    a = method(y, w)
    if method is hall_tajvidi_hazen:
        y = -np.log((np.exp(-y) * (len(y) + 1) - 0.5) / len(y))
    y = y if method in (ols, cfg) else y / y.mean(0)
    ratios = np.clip(a, w.max(), 1) / w
    factors, c = ratios * np.bincount((y / w).argmin(1), minlength=len(w)) / len(y), ratios - 1
    if method in (ols, cfg):
        values = -np.log(xi(y, w)) - exp1(c * y) @ factors
    else:
        values = a * (xi(y, w) + np.expm1(-c * y) @ (factors / (c * w)))
    return a * values.std(ddof=1) / np.sqrt(len(y))
