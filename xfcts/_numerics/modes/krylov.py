"""The small steps of a block Krylov method for the leading components of a wide panel.

With X the centred curves and C = X'X / T, the search space is spanned by X'S, CX'S, C^2 X'S, ...
for fixed random series S. Starting in time makes it independent of the order of the grid's points.
"""

import math

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh, divide, gram
from xfcts._numerics.modes.principal import Principal, finite_panels, noise_floor
from xfcts._numerics.space.domain import Domain
from xfcts._numerics.space.orthogonal import extend, inner, subtract
from xfcts._numerics.terms.deterministic import Terms


def block_size(n_modes: int, passes: int) -> int:
    """At least that of the default 40 modes, so that asking for fewer costs no accuracy."""
    return max(32, math.ceil(0.8 * n_modes), math.ceil((n_modes + 8) / (passes - 1)))


def starting_series(terms: Terms, steps: Array, size: int) -> Array:
    """Series (series, time) orthogonal to the deterministic terms: X need not be centred yet."""
    noise = np.random.default_rng(0).standard_normal((size, terms.n_time))
    return terms.remove(noise)[:, steps]


def has_mild_offset(level: Array, domain: Domain) -> bool:
    """Whether the level is just a mean, and so near the curves' spread that it costs few digits."""
    if level.shape[1] != 1:
        return False
    mean = level[:, 0]
    spread = np.vecdot((domain.origin - mean) ** 2, domain.weight)
    return bool(domain.origin.any() and (np.vecdot(mean**2, domain.weight) < 1e6 * spread).all())


def next_block(block: Array, weight: Array, *earlier: Array) -> Array:
    return extend(finite_panels(block), list(earlier), weight)


def ritz(
    functions: list[Array],
    scores: list[Array],
    total: Array,
    level: Array,
    domain: Domain,
    n_modes: int,
) -> tuple[Principal, Array, Array]:
    """The best components among orthonormal blocks of functions, given the scores on them.

    Also the components' scores, and their coefficients on the last block. Residuals are left zero.
    """
    score = finite_panels(np.concatenate(scores, axis=1))
    n_time = score.shape[-1]
    total = finite_panels(total[:, None])[:, 0] / n_time
    values, vectors = (part[:, :n_modes] for part in descending_eigh(gram(score) / n_time))
    values = np.where(values > noise_floor(total, level, domain), values, 0.0)
    parts = np.split(vectors, len(functions), axis=2)
    component = parts[0] @ functions[0]
    for part, block in zip(parts[1:], functions[1:], strict=True):
        subtract(component, -part, block)
    modes = Principal(values, component, np.zeros_like(values), total, level, domain)
    return modes, vectors @ score, parts[-1]


def residuals(modes: Principal, image: Array, known: list[Array], n_time: int) -> Array:
    """|Cv - eigenvalue v| / eigenvalue, which is the part of Cv outside the `known` functions.

    `image` is T C v, up to terms inside their span, and is overwritten.
    """
    weight, image = modes.domain.weight, finite_panels(image)
    for block in known:
        subtract(image, inner(image, block, weight), block)
    error = np.sqrt(np.einsum("nkp,nkp,np->nk", image, image, weight)) / n_time
    return divide(error, modes.eigenvalue)
