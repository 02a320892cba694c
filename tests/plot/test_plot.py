import io

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, close
from matplotlib.figure import Figure
from scipy import stats

import jaxevc as evc

NAMES = [r"US$ \frac{ $", "_b\n$x^$", "c", "d"]


def drawn(function, *arguments):
    ax = Figure().subplots()
    assert function(*arguments, ax) is ax
    ax.figure.savefig(io.BytesIO())  # fails if a name is parsed as mathematics
    return ax


def fit_of(maxima, p):
    x = np.column_stack([maxima, maxima[::-1, 0]])[:, :p]
    return evc.fit(pd.DataFrame(x, columns=NAMES[:p]), "cfg", "gumbel")


@pytest.mark.slow
def test_curve_shows_the_estimate_its_band_and_the_bounds(maxima):
    fit = fit_of(maxima, 2)
    ax = drawn(evc.plot.pickands, fit)
    t, a = ax.lines[0].get_data()
    close(a, fit.pickands(np.column_stack([t, 1 - t])))
    assert [text.get_text() for text in ax.get_legend().texts][1:] == [
        "95% simultaneous band",
        "bounds",
    ]
    assert NAMES[0] in ax.get_xlabel()


def test_ternary_names_its_corners(maxima):
    assert [text.get_text() for text in drawn(evc.plot.pickands, fit_of(maxima, 3)).texts] == [
        NAMES[0],
        r"_b\n$x^$",
        "c",
    ]


@pytest.mark.parametrize(("r", "lowest"), [(1, 0.9), (2, 0.55)])
def test_ternarys_levels_span_the_values_even_if_they_are_flat(r, lowest):
    levels = drawn(evc.plot.ternary, evc.models.Logistic(r, 3)).collections[0].levels
    close(levels[[0, -1]], [lowest, 1])


def test_heatmap_shows_the_pairs(maxima):
    fit = fit_of(maxima, 4)
    ax = drawn(evc.plot.pickands, fit)
    close(ax.images[0].get_array(), fit.pairwise_extremal_coefficients())
    assert ax.get_yticklabels()[0].get_text() == NAMES[0]


def test_section_compares_several():
    models = {NAMES[0]: evc.models.Logistic(2, 3), "_strong": evc.models.Logistic(4, 3)}
    ax = drawn(evc.plot.section, models, [0, 0, 1], [0.5, 0.5, 0])
    close([line.get_ydata()[-1] for line in ax.lines[:2]], [2**-0.5, 2**-0.75])
    assert [text.get_text() for text in ax.get_legend().texts] == [*models, "bounds"]


def test_the_wrong_dimension_points_to_the_right_plot():
    with pytest.raises(ValueError, match="needs p = 3"):
        evc.plot.ternary(evc.models.Logistic(2, 2))


def test_the_heat_map_shows_groups_unless_asked_not_to(maxima):
    x = np.column_stack([maxima[:, 0], maxima[::-1, 0], maxima[:, 1], maxima[::-1, 1]])
    for order, expected in (("clustered", "x1 x3 x2 x4"), ("given", "x1 x2 x3 x4")):
        ax = evc.plot.heatmap(evc.fit(x, "cfg", "gumbel"), Figure().subplots(), order=order)
        assert [label.get_text() for label in ax.get_yticklabels()] == expected.split()


def test_pairs_against_distance_with_a_fitted_curve(maxima):
    fit, sites = fit_of(maxima, 4), np.array([0, 1, 3, 7.0])
    ax = evc.plot.distance(
        fit, sites, Figure().subplots(), model=evc.models.BrownResnick(sites, 2.0)
    )
    close(ax.lines[0].get_xydata()[1], [3, fit.pairwise_extremal_coefficients()[0, 2]])
    h, theta = ax.lines[1].get_data()
    close(theta, 2 * stats.norm.cdf(np.sqrt(h) / 2))


@pytest.mark.slow
def test_the_upper_edge_of_a_pairs_band_is_its_convex_minorant():
    fit, w = evc.fit(evc.read_table(EXAMPLES / "fox.csv")), evc.simplex_line([0, 1], [1, 0], 201)
    edge = evc.plot.curve(fit, Figure().subplots()).collections[0].get_paths()[0].vertices
    upper = np.asarray(fit.band(jax.random.key(0), w)[1])
    assert np.diff(upper, 2).min() < -1e-3
    close(edge[-2:-203:-1, 1], evc.convex_minorant(w, upper), 1e-9)
