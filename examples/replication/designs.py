"""Panels that behave like climate and finance data, with known counts.

A design draws an array (time, point). Unless it says otherwise, it has 40 independent series
whose standard deviations fall by 7% from one to the next, turned by a random rotation.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

WIDTH, WARM_UP = 40, 1000
SIZES = 0.93 ** np.arange(WIDTH)
FALLING_ROOTS = 0.3 + 0.6 * np.exp(-np.arange(WIDTH) / 10)


class Design(NamedTuple):
    draw: Callable[[np.random.Generator, int], np.ndarray]
    q_n: int = 0
    q_s: int = 0


def arma(shocks, roots, moving_average=(1,)):
    """One series of variance one (times the shocks'), without its warm-up."""
    filters = moving_average, np.poly(roots).real
    response = scipy.signal.lfilter(*filters, scipy.signal.unit_impulse(WARM_UP))
    return scipy.signal.lfilter(*filters, shocks)[WARM_UP:] / np.linalg.norm(response)


def normal(rng, n_time, *shape):
    return rng.standard_normal((*shape, n_time + WARM_UP))


def red(rng, n_time, *roots, volatility=1):
    """AR(1) series, with the last root repeated to fill the panel."""
    roots = [*roots, *roots[-1:] * (WIDTH - len(roots))]
    shocks = normal(rng, n_time, WIDTH) * volatility
    return SIZES * np.transpose([arma(e, [root]) for e, root in zip(shocks, roots, strict=True)])


def integrated(rng, n_time, d):
    """Fractional noise with unit shocks. A trend starts at zero, and long memory long before."""
    length = n_time + (3 * WARM_UP if d < 0.5 else 0)
    weights = scipy.special.binom(np.arange(length) + d - 1, np.arange(length))
    return scipy.signal.convolve(rng.standard_normal(length), weights)[:length][-n_time:]


def walk(rng, n_time):
    return rng.standard_normal(n_time).cumsum()


def cycle(rng, n_time, period, radius):
    series = arma(normal(rng, n_time), radius * np.exp(np.array([2j, -2j]) * np.pi / period))
    return 1.5 * series / series.std()


def before(panel, *series):
    """With these series first, and as many of the smallest dropped."""
    return np.column_stack([*series, panel])[:, :WIDTH]


def instead(panel, index, series):
    panel[:, index] = series
    return panel


def enso(rng, n):
    return before(red(rng, n, 0.6), cycle(rng, n, 48, 0.92))


def qbo(rng, n):
    shocks = [1, 1j] @ normal(rng, n, 2)
    wave = scipy.signal.lfilter([1], [1, -0.97 * np.exp(2j * np.pi / 28)], shocks)[WARM_UP:]
    pair = np.stack([wave.real, wave.imag])
    return before(red(rng, n, 0.6) / 2, *(1.5 * pair / pair.std()))


def weak_trend(rng, n):
    trend = walk(rng, n)
    return instead(red(rng, n, 0), 11, SIZES[11] * trend / trend.std())


def yields(rng, n):
    slope, curvature = (arma(normal(rng, n), [root]) for root in (0.97, 0.92))
    return before(0.05 * red(rng, n, 0.5), 0.3 * walk(rng, n), slope, 0.4 * curvature)


def red_long(rng, n):
    return np.column_stack(
        [integrated(rng, n, 0.95), integrated(rng, n, 0.35), red(rng, n, 0.5)[:, 2:]]
    )


def driven(forcing):
    def draw(rng, n):
        panel = red(rng, n, 0.4)
        return instead(panel, 0, panel[:, 0] + forcing(np.linspace(0, 1, n)))

    return draw


def graded(rng, n):
    return red(rng, n, *FALLING_ROOTS)


def with_walk(draw):
    return lambda rng, n: instead(draw(rng, n), -1, 0.2 * walk(rng, n))


# The method's constants were chosen on other samples of these designs.
FAMILIAR = {
    "ar3": Design(lambda rng, n: red(rng, n, 0.9, 0.9, 0.9, 0)),
    "graded": Design(graded),
    "graded_noisy": Design(lambda rng, n: graded(rng, n) + red(rng, n, 0) / 2),
    "enso": Design(enso),
    "qbo": Design(qbo),
    "enso_trend": Design(with_walk(enso), 1),
    "graded_trend": Design(with_walk(graded), 1),
    "weak_trend": Design(weak_trend, 1),
    "yields": Design(yields, 1),
    "red_long": Design(red_long, 1, 1),
    "forced": Design(driven(lambda u: 5 * u**2.5)),
    "shift": Design(driven(lambda u: 3.0 * (u > 0.6))),
}


def running_means(rng, n):
    """Two real roots each, from 0.88 and 0.5 down, and then a running mean of three steps."""
    fading = np.exp(-np.arange(WIDTH) / 15)
    pairs = zip(normal(rng, n, WIDTH), fading, strict=True)
    return SIZES * np.transpose([arma(e, [0.88 * f, 0.5 * f], np.ones(3)) for e, f in pairs])


def two_cycles(rng, n):
    """Cycles of 17 and 70 steps and a random walk, over roots from 0.75 to -0.4."""
    rest = red(rng, n, *np.linspace(0.75, -0.4, WIDTH))
    return before(rest, cycle(rng, n, 70, 0.94), cycle(rng, n, 17, 0.9), 0.25 * walk(rng, n))


def heavy_tails(rng, n):
    """Student's t with three degrees of freedom, in which all series share their large shocks."""
    volatility = rng.chisquare(3, n + WARM_UP) ** -0.5
    trend = (rng.standard_normal(n) * volatility[WARM_UP:]).cumsum()
    return before(red(rng, n, 0.85, 0.8, 0.7, 0.55, volatility=volatility), 0.4 * trend)


def changing_variance(rng, n):
    """Volatility clusters, and doubles for good after two thirds of the sample."""
    clusters = np.exp(0.5 * arma(normal(rng, n + WARM_UP), [0.97]))
    later = np.arange(-WARM_UP, n) > 2 * n / 3
    return red(rng, n, 0.88, 0.82, 0.75, 0.65, 0.45, volatility=clusters * (1 + later))


def oblique(rng, n):
    """Two trends and long memory, on overlapping bumps, and then white noise."""
    persistent = [
        0.5 * integrated(rng, n, 1.1),
        0.3 * integrated(rng, n, 1.1),
        integrated(rng, n, 0.4),
    ]
    distance = np.arange(WIDTH) - rng.uniform(0, WIDTH, (WIDTH, 1))
    bumps = np.exp(-((distance / 3) ** 2)) / 2
    return before(red(rng, n, 0.35), *persistent) @ bumps + 0.1 * rng.standard_normal((n, WIDTH))


def advection(rng, n):
    """Anomalies drift round a ring, spread, and fade by 6% a step."""
    panel = scipy.ndimage.gaussian_filter1d(normal(rng, n, WIDTH).T, 1, mode="wrap")
    for now, past in zip(panel[1:], panel, strict=False):
        now += 0.94 * (0.6 * past + 0.3 * np.roll(past, 1) + 0.1 * np.roll(past, -1))
    return panel[WARM_UP:]


# These were first run once the method was frozen.
UNSEEN = {
    "running_means": Design(running_means),
    "two_cycles": Design(two_cycles, 1),
    "heavy_tails": Design(heavy_tails, 1),
    "changing_variance": Design(changing_variance),
    "oblique": Design(oblique, 2, 1),
    "advection": Design(advection),
}


def twins(folder):
    """Stationary twins of three real panels, if `folder` has their files."""
    sources = {
        "twin of Pacific SST": ("xmca_sst.nc", "sst", {}),
        "twin of QBO winds": ("radiosonde_tropical_eastward_wind_*.nc", "u", {"missing": "drop"}),
        "twin of ozone": ("o3_Amon_GFDL-ESM4_*.nc", "o3", {"arg": ["plev", "lat", "lon"]}),
    }
    return {
        name: twin(xr.load_dataset(path)[variable].fcts.fpca(season=12, **options))
        for name, (pattern, variable, options) in sources.items()
        for path in (Path(folder).glob(pattern) if folder else ())
    }


def twin(components):
    """A linear inverse model: a VAR(1) with roots of at most 0.98, driven by its own residuals."""
    scores = components.score.values[:, components.eigenvalue.values > 0]
    propagator = np.linalg.pinv(scores[:-1]) @ scores[1:]
    residuals = scores[1:] - scores[:-1] @ propagator
    propagator /= max(np.abs(np.linalg.eigvals(propagator)).max() / 0.98, 1)

    def draw(rng, n):
        panel = rng.choice(residuals, n + WARM_UP)
        for now, past in zip(panel[1:], panel, strict=False):
            now += past @ propagator
        return panel[WARM_UP:]

    return Design(draw)


def sample(design, n_time, count, rng):
    """Curves (replication, time, x), with equal weights for the points."""
    panels = np.array([design.draw(rng, n_time) for _ in range(count)])
    rotations = scipy.stats.ortho_group.rvs(panels.shape[-1], count, rng)
    return xr.DataArray(panels @ rotations, dims=("replication", "time", "x"))
