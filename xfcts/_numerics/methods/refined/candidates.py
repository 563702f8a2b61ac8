"""Choosing the few combinations of many scores that may be persistent.

Any search for persistence finds some in noise. So it ranges over all the scores only for what
clearly exceeds chance, and otherwise over the few that hold the most power.
"""

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh, gram, groups
from xfcts._numerics.memory.band import Band, autoregression

# The autocorrelations that the median score may have, closer where they matter more.
_BACKGROUNDS = np.append(np.linspace(-0.3, 0.9, 25), [0.95, 0.98, 0.995])
_LOW = 5.0  # ordinates per root of the length; a search in fewer would manufacture a peak at zero
_MARGIN = 1.1  # over the share of low frequencies that noise reaches
_TURNED = 4  # strong directions that are searched for faint memory
_FAINT = 0.25  # the memory that this search is tuned to
_RIDGE = 1e-11  # keeps collinear series apart, just above rounding error


def filters(ordinates: Array, band: Band, steadiness: Array, count: int) -> Array:
    """Weights (panel, candidate, mode) on the scores, the most persistent combination first."""
    n_panels, n_modes, n_ordinates = ordinates.shape
    white = ordinates / np.sqrt(_background(ordinates, band))[:, None]
    n_low = max(min(int(_LOW * np.sqrt(band.n_time)), n_ordinates // 2), 1)
    power = gram(white)
    share, axes = _ratios(gram(white[..., :n_low]), power)
    chance = _largest_share(n_modes, n_low * steadiness, n_ordinates * steadiness)
    n_clear = np.cumprod(share > _MARGIN * chance, axis=1).sum(axis=1).clip(max=count)

    found = np.empty((n_panels, count, n_modes))
    for clear, panels in groups(n_clear):
        found[panels, :clear] = axes[panels, :clear]
        if clear < count:
            rest = np.linalg.qr(axes[panels, clear:].mT).Q.mT
            rest = descending_eigh(rest @ power[panels] @ rest.mT)[1] @ rest
            strong = rest[:, :_TURNED] @ white[panels]
            leaning = _ratios(gram(strong * band.kept**-_FAINT), gram(strong))[1]
            rest[:, :_TURNED] = leaning @ rest[:, :_TURNED]
            found[panels, clear:] = rest[:, : count - clear]
    return found


def _background(ordinates: Array, band: Band) -> Array:
    """The spectrum (panel, ordinate) of the median score, lest a red panel look all persistent."""
    spectra = autoregression(_BACKGROUNDS, np.pi * band.kept / band.n_time)
    spectra /= np.exp(np.log(spectra).mean(axis=1, keepdims=True))
    best = (ordinates**2 @ (1 / spectra).T).argmin(axis=-1)
    return np.asarray(spectra[np.median(best, axis=1).astype(int)])


def _largest_share(n_modes: int, n_low: Array, n_all: Array) -> Array:
    """Wachter's upper edge (panel, j), for the noise that is left after j directions."""
    j = np.arange(n_modes)
    left = np.maximum(n_all[:, None] - j, 1)
    parts = (np.maximum(n_low[:, None] - j, 1) / left, (n_modes - j) / left)
    angle = sum(np.arcsin(np.sqrt(part.clip(max=1))) for part in parts)
    return np.asarray(np.sin(np.minimum(angle, np.pi / 2)) ** 2)


def _ratios(part: Array, whole: Array) -> tuple[Array, Array]:
    """The stationary values of x'Px / x'Wx, from the largest down, and their x as rows."""
    root = whitener(whole)
    values, vectors = descending_eigh(root @ part @ root.mT)
    return values, vectors @ root


def whitener(moments: Array) -> Array:
    """Rows that make series with these moments orthonormal, even if one of them is all but zero."""
    size = np.linalg.diagonal(moments).clip(min=0)
    floor = _RIDGE * size + 1e-14 * _RIDGE * size.max(axis=1, keepdims=True, initial=0) + 1e-100
    return np.linalg.inv(np.linalg.cholesky(moments + floor[..., None] * np.eye(size.shape[1])))
