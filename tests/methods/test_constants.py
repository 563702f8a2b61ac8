"""Every constant of the refined method earns its place: some design goes worse without it.

Both fits are of the same panels, so a few panels are enough to show the difference.
"""

from unittest import mock

import designs
import numpy as np
import pytest
from designs import FAMILIAR, Design, arma, before, cycle, integrated, normal, red, walk
from experiments import flagged

import xfcts
from xfcts._numerics.methods import model_checks
from xfcts._numerics.methods.refined import (
    candidates,
    components,
    evidence,
    forcing,
    kinds,
    likelihood,
    memories,
    memory,
    spectra,
)
from xfcts._numerics.terms.deterministic import Terms


def led_by(*makers, root=0.0):
    return lambda rng, n: before(red(rng, n, root), *(make(rng, n) for make in makers))


def fractional(d, root=0.0):
    return lambda rng, n: arma(integrated(rng, n + designs.WARM_UP, d), [root])


def autoregression(*roots):
    return lambda rng, n: arma(normal(rng, n), roots)


def total(*makers):
    return lambda rng, n: sum(make(rng, n) for make in makers)


def forced(curve):
    return Design(
        led_by(total(lambda _, n: curve(np.linspace(0, 1, n)), autoregression(0.4)), root=0.4)
    )


def calming(rng, n):
    return red(rng, n, 0, volatility=np.exp(-6 * np.arange(-designs.WARM_UP, n).clip(0) / n))


def smoothed(rng, n):
    """A walk's running mean, whose spectrum has zeros, as no spectrum of the method does."""
    return arma(normal(rng, n), [], np.ones(4)).cumsum()


def shared_shocks(rng, n):
    shocks = normal(rng, n)
    trend = (0.9 * shocks[-n:] + 0.44 * rng.standard_normal(n)).cumsum()
    return before(red(rng, n, 0), trend, arma(shocks, [0.9]))[:, :5]


DESIGNS = FAMILIAR | {
    "mild": Design(led_by(walk, walk, walk, fractional(0.3), fractional(0.3)), 3, 2),
    "white": Design(led_by()),
    "one red": Design(led_by(autoregression(0.95), root=0.2)),
    "two roots": Design(led_by(autoregression(0.9, 0.8), autoregression(0.85, 0.75), root=0.5)),
    "sharp cycle": Design(led_by(lambda rng, n: cycle(rng, n, 60, 0.985), root=0.3)),
    "red steps": Design(led_by(fractional(1, 0.35), fractional(1, 0.35), root=0.5), 2),
    "smoothed": Design(lambda rng, n: led_by(smoothed)(rng, n)[:, :4], 1),
    "noisy walk": Design(led_by(total(lambda rng, n: walk(rng, n) / 4, autoregression(0.3))), 1),
    "cyclic walk": Design(
        led_by(total(walk, lambda rng, n: 4 * cycle(rng, n, 12, 0.9)), root=0.5), 1
    ),
    "unequal": Design(led_by(fractional(1.4), fractional(0.7), fractional(0.7)), 3),
    "walks": Design(led_by(*[walk] * 20), 20),
    "walks and long": Design(led_by(*[walk] * 10, fractional(0.45), fractional(0.45)), 10, 2),
    "shared shocks": Design(shared_shocks, 1),
    "calming": Design(calming),
    "sigmoid": forced(lambda u: 8 / (1 + np.exp(7 - 12 * u))),
    "two shifts": forced(lambda u: 3 * (u > 0.3) + 3 * (u > 0.7)),
}


def fit(name, n_time=400, count=10, **options):
    curves = designs.sample(DESIGNS[name], n_time, count, np.random.default_rng(0))
    return curves.fcts.decompose(arg="x", **options)


def belief(which, name, **options):
    """The probability that is given to the true count."""
    truth = getattr(DESIGNS[name], which)
    return lambda: fit(name, **options)[f"{which}_probability"].sel(count=truth).mean()


def right(which, name, **options):
    return lambda: (fit(name, **options)[which] == getattr(DESIGNS[name], which)).mean()


def flags(name, wanted, **options):
    """The share of panels in which `maybe_deterministic` is as wanted."""
    return lambda: (flagged(fit(name, **options), "maybe_deterministic") == wanted).mean()


def closeness(name, d, **options):
    return lambda: -abs(fit(name, **options).d_n - d).mean()


def overlap():
    """Of the long-memory direction with the true one, which is oblique to the noise."""
    truth = xfcts.simulate(1000, q_n=0, q_s=1, n_replications=10, n_points=41, oblique=1)
    found = truth.curves.fcts.decompose(arg="x", q_n=0, q_s=1)
    true = truth.component.isel(mode=0, drop=True)
    return ((found.component.isel(mode=0) * true).dot(found.weight, dim="x") ** 2).mean()


def without(family):
    return spectra._WEIGHTS | {family: 0}


def held(name):
    """The share of ranges that allow for the true number of trends."""
    return lambda: (fit(name).q_n_lower <= DESIGNS[name].q_n).mean()


def raised(flag, name, **options):
    return lambda: flagged(fit(name, **options), flag).mean()


# The constant, a value that takes it out of play, a measure of merit, and what is then lost of it.
REMOVALS = [
    (likelihood, "_WIDER", 1, belief("q_n", "weak_trend"), 0.2),
    (likelihood, "_BIN", 4, belief("q_n", "sharp cycle"), 0.2),
    (likelihood, "_ROUGHNESS", 0, closeness("smoothed", 1, n_time=10_000, count=4, m=1200), 0.03),
    (likelihood, "_BLOCK", 10**6, right("q_s", "calming"), 0.2),
    (candidates, "_BACKGROUNDS", np.zeros(1), belief("q_s", "red_long"), 0.2),
    (candidates, "_LOW", 0.5, belief("q_n", "ar3"), 0.2),
    (candidates, "_MARGIN", 0, belief("q_s", "mild"), 0.2),
    (candidates, "_TURNED", 40, belief("q_s", "one red"), 0.2),
    (candidates, "_FAINT", 0.0, belief("q_s", "mild"), 0.1),
    (spectra, "_RED_TILT", 0, closeness("red steps", 1), 0.02),
    (spectra, "_RED_SPREAD", 1e3, belief("q_n", "one red"), 0.05),
    (spectra, "_SECOND_ROOTS", (0.0,), belief("q_n", "two roots"), 0.1),
    (spectra, "_DAMPING", (3.0,), belief("q_n", "qbo"), 0.05),
    (spectra, "_FEWEST_TURNS", 0.5, belief("q_n", "graded_trend"), 0.1),
    (spectra, "_WEIGHTS", without("second root"), belief("q_n", "two roots"), 0.1),
    (spectra, "_WEIGHTS", without("white noise"), belief("q_s", "graded_noisy"), 0.1),
    (spectra, "_WEIGHTS", without("red noise"), belief("q_s", "enso"), 0.1),
    (spectra, "_WEIGHTS", without("cycle"), belief("q_n", "cyclic walk"), 0.2),
    (kinds, "N_WITNESSES", 99, lambda: fit("walks", 1000, 3, q_max=25).q_n.mean(), 8),
    (kinds, "SURELY_MILD", 0, closeness("shared shocks", 1), 0.05),
    (memories, "_TREND_SPREAD", 1e3, belief("q_n", "graded_noisy", n_time=200), 0.04),
    (memories, "_ODD_ONE_OUT", 0, belief("q_n", "unequal"), 0.2),
    (kinds, "_MILD", 1e-99, belief("q_n", "mild"), 0.2),
    (kinds, "_MILD", 1, belief("q_n", "one red"), 0.2),
    (kinds, "_RARITY", 0, belief("q_n", "weak_trend"), 0.2),
    (kinds, "_RISE", 0, belief("q_n", "yields"), 0.03),
    (kinds, "_CUT_OFF", 0, belief("q_n", "red_long"), 0.2),
    (kinds, "_WHITE", 0, belief("q_n", "ar3"), 0.2),
    (kinds, "_CYCLIC", 0, belief("q_n", "qbo"), 0.05),
    (kinds, "_MILD_ODDS", (0.07, 0.38), belief("q_n", "mild"), 0.2),
    (kinds, "_MILD_ODDS", (0.9, 1), belief("q_s", "unequal"), 0.2),
    (kinds, "_RED_ODDS", (1, 0.1), belief("q_n", "ar3"), 0.2),
    (kinds, "_RED_ODDS", (0.07, 1), belief("q_s", "white"), 0.2),
    (kinds, "_TEMPER", 1, belief("q_n", "one red"), 0.1),
    (forcing, "_SMOOTHNESS", np.array([0.5]), flags("sigmoid", True), 0.5),
    (forcing, "_NOISE", {0.0: 1}, flags("sigmoid", True), 0.5),
    (forcing, "_TURNS", np.ones(1), flags("sigmoid", True), 0.5),
    (forcing, "_MOST_SHIFTS", 1, flags("two shifts", True), 0.15),
    (evidence, "_AS_WELL", np.array([-9, -9]), flags("mild", False), 0.5),
    (evidence, "_HIDDEN", -9, flags("red steps", False, n_time=200), 0.2),
    (evidence, "_FORCED_DOUBT", 0, held("sigmoid"), 0.5),
    (evidence, "_ORDINATES_PER_MODE", 1, closeness("mild", 1, n_time=44), 0.1),
    (
        evidence,
        "_SPARE_CANDIDATES",
        0,
        lambda: fit("walks and long", 1000, 3, q_max=10).q_s.mean(),
        0.5,
    ),
    (memory, "_FINE", spectra.Grid(), closeness("noisy walk", 1, n_time=2000, count=8), 0.03),
    (memory, "_BEYOND", 0, raised("at_bound", "weak_trend", d_n_bounds=(0.5, 0.8)), 0.5),
    (memory, "_NODE_STEP", 1.0, closeness("mild", 1), 0.005),
    (components, "_LEAN", 0, overlap, 0.01),
    (model_checks, "_UNLIKELY", 0, raised("persistent_remainder", "mild", q_n=1, q_s=0), 0.5),
]


def forget_tables():
    for table in (likelihood.Likelihood.of, kinds.library, memory._grid, forcing._rivals):
        table.cache_clear()


@pytest.mark.parametrize(
    ("module", "name", "value", "merit", "loss"), REMOVALS, ids=[row[1] for row in REMOVALS]
)
def test_it_is_worse_without(module, name, value, merit, loss):
    as_it_is = float(merit())
    try:
        with mock.patch.object(module, name, value):
            forget_tables()
            assert float(merit()) < as_it_is - loss
    finally:
        forget_tables()


def test_an_outlier_at_the_end_is_no_shift():
    model = likelihood.Likelihood(Terms(200), 32)
    series = model.band.ordinates(np.eye(200)[-1:] * 9 + np.random.default_rng(0).random(200))
    shift, _ = forcing._best_shift(model, series[None], np.ones((1, len(model.band.count))))
    assert abs(np.corrcoef(shift[0], series[0])[0, 1]) < 0.5


def test_weak_shifts_are_not_pursued():
    with mock.patch.object(forcing, "_best_shift", wraps=forcing._best_shift) as search:
        fit("weak_trend")
    assert sum(len(call.args[1]) for call in search.call_args_list) < 20


def test_collinear_series_have_a_likelihood_and_a_whitener():
    model = likelihood.Likelihood(Terms(200), 32)
    twice = np.tile(model.band.ordinates(np.arange(200.0) % 7), (1, 2, 1))
    assert np.isfinite(model(twice, model.whitening(np.ones((1, len(model.band.count)))))).all()
    assert np.isfinite(candidates.whitener(np.ones((1, 2, 2)))).all()
