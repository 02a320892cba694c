import itertools
from decimal import Decimal, localcontext

import jax
import numpy as np
import pytest
from helpers import KEY, close

import jaxevc as evc


def exact_all(r, levels):
    """Inclusion-exclusion for the logistic model, in 80 digits."""
    with localcontext(prec=80):
        powers = [(-Decimal(u).ln()) ** Decimal(r) for u in levels]
        sets = (
            b for size in range(1, len(levels) + 1) for b in itertools.combinations(powers, size)
        )
        return float(1 + sum((-1) ** len(b) * (-(sum(b) ** (1 / Decimal(r)))).exp() for b in sets))


@pytest.mark.parametrize("r", [1, 1.001, 3])
@pytest.mark.parametrize("chance", [0.5, 1e-3, 1e-12])
def test_small_probabilities_keep_their_digits(r, chance):
    model, levels = evc.models.Logistic(r, 4), 1 - chance * np.array([1, 0.5, 0.3, 1.5])
    np.testing.assert_allclose(
        model.exceedance_probability(levels, event="all"), exact_all(r, levels), rtol=1e-9
    )
    expected = -np.expm1(-np.linalg.norm(np.log(levels), r))
    np.testing.assert_allclose(model.return_period(levels), 1 / expected, rtol=1e-12)


def test_float32_and_partial_independence():
    with jax.enable_x64(False):
        model = evc.models.AsymmetricLogistic([(0, 1)], [(1, 1)], r=2, dim=3)
        chance = model.exceedance_probability(1 - 1e-9, event="all")
    np.testing.assert_allclose(chance, exact_all(2, [1 - 1e-9] * 2) * 1e-9, rtol=1e-4)


def test_matches_counting_in_a_sample():
    model = evc.models.CyclicLogistic(6, 0.5, 0.2, 0.2)
    exceeds = np.asarray(model.sample(KEY, 50_000))[:, [2, 0]] > [0.9, 0.6]
    for event, count in (("any", exceeds.any(1)), ("all", exceeds.all(1))):
        close(
            model.exceedance_probability([0.9, 0.6], ["x3", "x1"], event=event), count.mean(), 0.007
        )


def test_an_estimate_that_is_no_copula_stays_within_the_bounds():
    rng = np.random.default_rng(0)
    for _ in range(10):
        chance = evc.fit(rng.normal(size=(20, 4)), "cfg").exceedance_probability(0.999, event="all")
        assert 0.999e-12 < chance < 1.001e-3


def test_levels_zero_and_one_and_the_size_limit():
    model = evc.models.Logistic(2, 2)
    close(model.exceedance_probability([[0, 0.9], [1, 0.9], [1, 1]], event="all"), [0.1, 0, 0])
    close(model.exceedance_probability([[0, 0.9], [1, 0.9], [1, 1]]), [1, 0.1, 0])
    with pytest.raises(ValueError, match="limited to 12"):
        evc.models.Logistic(2, 13).exceedance_probability(0.9, event="all")
