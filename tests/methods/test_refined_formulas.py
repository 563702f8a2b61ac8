"""The refined method's fast formulas, against slow and direct ones."""

import itertools

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xfcts._numerics.memory.band import autoregression
from xfcts._numerics.methods.refined import forcing, kinds, likelihood, memory
from xfcts._numerics.methods.refined.best_fits import best_fits
from xfcts._numerics.methods.refined.counts import Count
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.terms.deterministic import Terms


def cosines(band):
    angle = np.pi * np.outer(band.kept, np.arange(band.n_time) + 0.5) / band.n_time
    return np.sqrt(2 / band.n_time) * np.cos(angle)


def test_the_restricted_likelihood_is_the_textbook_one(monkeypatch):
    monkeypatch.setattr(likelihood, "_ROUGHNESS", 0)
    model = Likelihood(Terms(200, "quadratic"), 20)
    band, time = model.band, np.arange(200.0)
    series = np.random.default_rng(0).standard_normal((3, 200)).cumsum(axis=1)
    spectra = autoregression([0, 0.5, 0.95], band.frequencies)

    def direct(spectrum, row):
        x = cosines(band) @ np.vstack([time, time**2, series[:row]]).T
        y = cosines(band) @ series[row]
        precision = np.diag(1 / np.repeat(spectrum, band.count))
        information = x.T @ precision @ x
        residual = y - x @ np.linalg.solve(information, x.T @ precision @ y)
        deviance = (len(y) - x.shape[1]) * np.log(residual @ precision @ residual)
        return -(deviance + np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]) / 2

    expected = np.array([[direct(spectrum, row) for spectrum in spectra] for row in range(3)])
    found = model(band.ordinates(series)[None], model.whitening(spectra))[0]
    assert_allclose(found - found[:, :1], expected - expected[:, :1], atol=1e-5)


def test_a_tally_is_the_sum_over_every_labelling():
    rng = np.random.default_rng(0)
    chance, scenario = rng.random((5, 1, 3)), rng.dirichlet(np.ones(3), 1)
    expected = np.zeros(4)
    for labels in itertools.product([0, 1], repeat=5):
        each = np.where(np.array(labels)[:, None, None], chance, 1 - chance).prod(axis=0)
        expected[min(sum(labels), 3)] += (each * scenario).sum()
    assert_allclose(kinds.Posterior(scenario, None, None).tally(chance, 3)[0], expected)


@given(st.integers(0, 1000), st.sampled_from([0.01, 0.05, 0.3]))
def test_a_range_is_the_shortest_that_holds_enough(seed, level):
    probability = np.random.default_rng(seed).dirichlet(np.full(8, 0.3), 20)
    for p, lower, upper in zip(probability, *Count(probability).range(level), strict=True):
        runs = itertools.combinations(range(9), 2)
        enough = [b - a for a, b in runs if a <= p.argmax() < b and p[a:b].sum() >= 1 - level]
        assert p[lower : upper + 1].sum() >= 1 - level
        assert lower <= p.argmax() <= upper
        assert upper + 1 - lower == min(enough)


@pytest.mark.parametrize("terms", [Terms(120), Terms(120, "trend", 12)])
def test_the_best_shift_is_that_of_a_regression_on_each(terms):
    model, time = Likelihood(terms, 10), np.arange(120)
    band = model.band
    series = band.ordinates(np.random.default_rng(1).standard_normal(120) + 2.0 * (time >= 77))
    whitening = model.whitening(autoregression(0.3, band.frequencies))
    root = np.sqrt(np.repeat(whitening[0], band.count))

    def left(*shift):
        x = (np.vstack([model.regressors, *shift]) * root).T
        return np.sum((series * root - x @ np.linalg.lstsq(x, series * root)[0]) ** 2)

    shifts = [cosines(band) @ (time >= step) for step in range(4, 117)]
    best = min(shifts, key=left)
    shift, z = forcing._best_shift(model, series[None, None], whitening)
    assert_allclose(abs(np.corrcoef(shift[0], best)[0, 1]), 1)
    assert_allclose(z**2, model.n_effective * (1 - left(best) / left()))


def test_purging_leaves_a_walk_its_own_high_frequencies():
    band = Likelihood(Terms(150), 26).band
    series = np.random.default_rng(2).standard_normal((300, 31, 150))
    series[:, 0] = series[:, 0].cumsum(axis=-1)
    ordinates = band.ordinates(series)
    purged = memory.purged(ordinates[:, :1], ordinates, band)
    assert_allclose(
        (purged[..., 75:] ** 2).mean() / (ordinates[:, 0, 75:] ** 2).mean(), 1, atol=0.05
    )


def test_the_figures_red_noise_is_the_true_spectrum():
    shocks = np.random.default_rng(3).standard_normal(4000)
    fits = best_fits(2 * scipy.signal.lfilter([1], [1, -0.8], shocks), Terms(4000), 220)
    truth = 4 / (1.64 - 1.6 * np.cos(2 * np.pi * fits.frequency))
    assert_allclose(fits.short_memory, truth, rtol=0.25)
    assert_allclose(fits.power[-8:], truth[-8:], rtol=0.5)
    assert fits.fractional[0] > 3 * truth[0]
