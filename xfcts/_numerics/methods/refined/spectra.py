"""The spectra that compete for a direction: a core, and what short-run dynamics make of it.

A core is white noise, red noise or fractional noise. Every core has the same variants, so no kind
of memory wins merely by being the more flexible.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.memory.band import Band, autoregression

Cores = Callable[[Array], Array]  # from frequencies to spectra (core, frequency)

_RED_TILT, _RED_SPREAD = 0.2, 0.17  # the mean and deviation of a tilt in a red panel
_SECOND_ROOTS = (-0.7, 0.6, 0.75, 0.88)  # autocorrelations beyond the tilts, as smoothing gives
_DAMPING = (0.1, 0.25, 0.6)  # of a cycle, per radian
_FEWEST_TURNS = 4  # a cycle that turns less often in the sample cannot be told from a drift
# The prior weight of each family in a red panel, against 1 for the tilts.
_WEIGHTS = {"second root": 0.01, "white noise": 1.1, "red noise": 0.4, "cycle": 0.0002}
_WIDEST_TILT = 0.45  # a stronger autocorrelation is a second root, or the core's own
_FASTEST, _SCALE_STEP = 0.8, 1.4  # the first e-folding time, in steps, and the ratio to the next
_HIGHEST = 1.5  # radians a step: noise or a cycle beyond this lies outside the band that is fitted
_NOISE_TURNS = 3  # a core that added noise hides in all but so many turns cannot be seen
_STILL_FLAT = 1.15  # less its root: the frequency up to which added red noise is nearly flat
_ADDED_CYCLE = (1.0, 1.8, 0.25, 10)  # its top frequency, ratio to the next, damping, and height
_CYCLE_STEP, _CYCLE_FLOOR = 1.25, 100  # between pure cycles, and a peak's height over its noise


class Grid(NamedTuple):
    """Which variants there are. A tilt is a first-order autocorrelation of the innovations."""

    n_tilts: int = 7
    mild_spread: float = 0.17  # of the tilts about zero, in a mild panel
    spacing: float = 2.5  # between the frequencies at which added noise overtakes the core
    noise_roots: tuple[float, ...] = (0.5, 0.8)


class Variants(NamedTuple):
    power: Array  # (core, variant, bin)
    prior: Array  # (variant, 2): in a mild panel, and in a red one
    is_sum: Array  # (variant): whether something was added to the core, and not multiplied in


def fractional(d: Array) -> Cores:
    return lambda frequencies: (2 * np.sin(frequencies / 2)) ** (-2 * d[:, None])


def red_noise(time_scales: Array) -> Cores:
    """AR(1) with these e-folding times, in steps. Zero gives white noise."""
    roots = np.exp(-1 / time_scales.clip(min=1e-3))
    return lambda frequencies: autoregression(roots, frequencies)


def time_scales(n_time: int) -> Array:
    """From under a step to a quarter of the sample, beyond which red noise is a random walk."""
    scales = _FASTEST * _SCALE_STEP ** np.arange(60)
    return np.asarray(scales[scales <= max(n_time / 4, 2)])


def variants(cores: Cores, band: Band, grid: Grid) -> Variants:
    at, plain = band.frequencies, cores(band.frequencies)

    def plus(shape: Callable[[Array], Array], frequency: float, ratio: float = 1) -> Array:
        """With another spectrum added, which is `ratio` times the core at this frequency."""
        there = np.array([frequency])
        return np.asarray(plain + ratio * cores(there) / shape(there) * shape(at))

    crossings = _falling(_HIGHEST, grid.spacing, _NOISE_TURNS, band)
    top, step, damping, height = _ADDED_CYCLE
    families = {
        "second root": [plain * root for root in autoregression(_SECOND_ROOTS, at)],
        "white noise": [plus(np.ones_like, crossing) for crossing in crossings],
        "red noise": [
            plus(lambda w, root=root: autoregression(root, w), crossing)  # type: ignore[misc]
            for root in grid.noise_roots
            for crossing in crossings[crossings < _STILL_FLAT - root]
        ],
        "cycle": [
            plus(lambda w, peak=peak: _poles(peak, damping, w).prod(axis=0), peak, height)  # type: ignore[misc]
            for peak in _falling(top, step, _FEWEST_TURNS, band)
        ],
    }
    tilts = np.linspace(-_WIDEST_TILT, _WIDEST_TILT, grid.n_tilts)
    weights = np.exp(
        -(((tilts[:, None] - [0, _RED_TILT]) / [grid.mild_spread, _RED_SPREAD]) ** 2) / 2
    )
    power = [plain * tilt for tilt in autoregression(tilts, at)]
    prior = list(weights / weights.sum(axis=0))
    for name, members in families.items():
        power += members
        prior += [(0, _WEIGHTS[name] / len(members)) for _ in members]
    is_sum = np.arange(len(power)) >= len(tilts) + len(_SECOND_ROOTS)
    return Variants(np.stack(power, axis=1), np.divide(prior, np.sum(prior, axis=0)), is_sum)


def cycles(band: Band) -> Array:
    """(spectrum, bin): AR(2) cycles, the same over a floor of noise, and rotating pairs."""
    found = []
    for peak in _falling(_HIGHEST, _CYCLE_STEP, _FEWEST_TURNS, band):
        for damping in _DAMPING:
            poles = _poles(peak, damping, band.frequencies)
            second_order = poles.prod(axis=0)
            found += [
                second_order,
                second_order + second_order.max() / _CYCLE_FLOOR,
                poles.sum(axis=0),
            ]
    return np.array(found)


def _poles(peak: float, damping: float, frequencies: Array) -> Array:
    return autoregression(np.exp(peak * (np.array([1j, -1j]) - damping)), frequencies)


def _falling(first: float, ratio: float, fewest_turns: int, band: Band) -> Array:
    """Frequencies from `first` down, as long as they turn so often in the sample."""
    frequencies = first / ratio ** np.arange(100)
    slowest = min(2 * np.pi * fewest_turns / band.n_time, first)
    return np.asarray(frequencies[frequencies >= slowest])
