import literal
import numpy as np
import pytest
from helpers import KEY, close

import jaxevc as evc

W = literal.awkward_points(0, 3)
MODEL = evc.models.CyclicLogistic(r=6.0, theta=0.6, phi=0.3, psi=0.0)


def test_closed_forms():
    close(evc.theory.zeta_covariance(MODEL, W, W), np.pi**2 / 6, 1e-10)
    for r in (1, 3, 20):
        correlation = np.where(np.eye(3), 1, 1 - 1 / r**2)
        close(evc.theory.sigma(evc.models.Logistic(r, 3)), np.pi**2 / 6 * correlation, 1e-6)


def test_sample_covariance_is_the_literal_one():
    y = literal.dependent_sample(0, 40, 3)
    expected = [np.cov(np.log(literal.xi(y, v)), np.log(literal.xi(y, W[7])))[0, 1] for v in W]
    close(evc.theory.sample_zeta_covariance(y, W, W[7]), expected)


@pytest.mark.slow
def test_a_large_sample_approaches_the_theory():
    y = 1 / np.asarray(MODEL.sample(KEY, 400_000, "frechet"))
    regression = evc.estimators.ols_regression(y, W)
    close(regression.weights, evc.theory.optimal_weights(MODEL, W), 0.004)
    close(regression.sigma2, evc.theory.optimal_variance(MODEL, W), 0.003)
    log_xi = np.log([literal.xi(y, w) for w in W])
    close(evc.theory.zeta_covariance(MODEL, W, W[7]), np.cov(log_xi)[7], 0.02)
    close(evc.theory.cfg_variance(MODEL, W), (log_xi - W @ np.log(y).T).var(1), 0.004)


def test_no_weights_beat_the_optimal_ones():
    best, least = evc.theory.optimal_weights(MODEL, W), evc.theory.optimal_variance(MODEL, W)
    for seed in range(5):
        nudged = best + 0.01 * np.random.default_rng(seed).normal(size=W.shape)
        assert (evc.theory.cfg_variance(MODEL, W, nudged) > least).all()


def test_a_singular_sigma():
    comonotone = evc.models.Spectral([[0.5, 0.5]], [2.0])
    close(evc.theory.optimal_weights(comonotone, [0.3, 0.7]), [0.5, 0.5], 1e-8)


def test_the_variance_under_very_strong_dependence():
    close(evc.theory.cfg_variance(evc.models.Logistic(1000.0), [0.5, 0.5]), 3.42e-7, 1e-9)
