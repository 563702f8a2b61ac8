"""Leading principal components of a wide panel, by a block Krylov method in a few passes.

Each pass takes two products with every slab. Slabs of whole curves allow scores and then sums of
curves; slabs of whole series allow the reverse. Both orders build the same search space.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xfcts._chunks.graphs.layout import Window
from xfcts._chunks.graphs.tasks import Tasks, beside, each
from xfcts._chunks.scan import Context, Scan
from xfcts._chunks.solvers.exact import Reduced, settle
from xfcts._numerics.arrays import Array
from xfcts._numerics.modes import krylov
from xfcts._numerics.modes.principal import Principal, finite_panels, fit_level
from xfcts._numerics.modes.products import Block
from xfcts._numerics.space.domain import Domain
from xfcts._numerics.space.orthogonal import extend, inner


def wide(scan: Scan, n_modes: int, passes: int) -> Reduced:
    start = each("krylov-start", partial(_start, krylov.block_size(n_modes, passes)), scan.context)
    iterate = _by_columns if scan.layout.by_columns else _by_rows
    both = iterate(scan, start, n_modes, passes)
    return Reduced(both.pick(0), both.pick(1))


def _start(size: int, context: Context) -> Array:
    return krylov.starting_series(context.terms, context.steps, size)


def _by_rows(scan: Scan, start: Tasks, n_modes: int, passes: int) -> Tasks:
    layout = scan.layout
    opening = layout.total_by_point(scan.sweep("krylov-first-pass", _open_rows, start))
    level = each("level", _level, opening, scan.domain, scan.context)
    image = each("pick", _past_terms, opening, scan.context)
    blocks: list[Tasks] = []
    scores: list[Tasks] = []
    for number in range(2, passes + 1):
        blocks.append(each("orthogonalise", _next_functions, image, scan.domain, *blocks))
        last = number == passes
        parts = scan.sweep("krylov-pass", partial(_sweep_rows, last), level, blocks[-1])
        scores.append(layout.total_by_time(parts.pick(0)))
        image = layout.total_by_point(parts.pick(1))
    total = parts.pick(2).fold("sum", np.add)
    space = (beside(*blocks).gathered(), beside(*scores).gathered(), total, level, scan.domain)
    return each("ritz", partial(_finish_rows, n_modes), image, scan.context, *space)


def _open_rows(block: Block, window: Window, start: Array) -> Array:
    series = np.concatenate([block.terms.design(block.steps), start[:, window.rows]])
    return block.shifted().combine(series)


def _level(opening: Array, domain: Domain, context: Context) -> Array:
    return fit_level(opening[:, : context.terms.size], domain, context.terms)


def _past_terms(opening: Array, context: Context) -> Array:
    return opening[:, context.terms.size :]


def _next_functions(image: Array, domain: Domain, *earlier: Array) -> Array:
    return krylov.next_block(image, domain.weight, *earlier)


def _sweep_rows(
    last: bool, block: Block, _: Window, level: Array, functions: Array
) -> tuple[Array, Array, Array]:
    centred = block.less(level)
    # Raw values are quicker to convert. Their mean comes off the scores afterwards, and drops out
    # of the sums of curves once all slabs are added, since the scores are orthogonal to it.
    curves = block if krylov.has_mild_offset(level, block.domain) else centred
    if last or curves is centred:
        score, total = centred.scores_and_squares(functions, squares=last)
    else:
        score, total = block.scores_and_squares(functions, squares=False)
        score -= inner(level, functions, block.domain.weight).mT
    return score, curves.combine(score), total


def _finish_rows(
    n_modes: int,
    image: Array,
    context: Context,
    blocks: list[Array],
    scores: list[Array],
    total: Array,
    level: Array,
    domain: Domain,
) -> tuple[Principal, Array]:
    modes, score, on_last = krylov.ritz(blocks, scores, total, level, domain, n_modes)
    # C maps every block but the last into the search space, so only the last leaves a residual.
    residual = krylov.residuals(modes, on_last @ image, blocks, score.shape[-1])
    return _settled(replace(modes, residual=residual), score, context)


def _settled(modes: Principal, score: Array, context: Context) -> tuple[Principal, Array]:
    modes, sign = settle(modes, context)
    return modes, score * sign * (modes.eigenvalue > 0)[..., None]


class _Pair(NamedTuple):
    """Orthonormal functions, and the curves' scores on them."""

    functions: Array
    score: Array


def _by_columns(scan: Scan, start: Tasks, n_modes: int, passes: int) -> Tasks:
    layout = scan.layout
    opening = scan.sweep("krylov-first-pass", _open_columns, start)
    level, total = layout.total_by_point(opening.pick(2)), opening.pick(3).fold("sum", np.add)
    parts = opening
    pairs: list[Tasks] = []
    series: list[Tasks] = []
    for number in range(2, passes + 1):
        raw = (layout.total_by_point(parts.pick(0)), layout.total_by_time(parts.pick(1)))
        pairs.append(each("orthogonalise", _next_pair, *raw, scan.domain, *pairs))
        if number < passes:
            series.append(each("orthogonalise", _next_series, pairs[-1], *series))
            parts = scan.sweep("krylov-pass", _sweep_columns, level, series[-1])
    found = each("ritz", partial(_ritz_columns, n_modes), total, level, scan.domain, *pairs)
    image = layout.total_by_point(scan.sweep("krylov-residuals", _image_columns, found))
    return each("ritz", _finish_columns, found, image, scan.context)


def _open_columns(block: Block, _: Window, start: Array) -> tuple[Array, ...]:
    level = fit_level(block.shifted().design_products(), block.domain, block.terms)
    centred = block.less(level)
    functions = centred.combine(start)
    score, total = centred.scores_and_squares(functions)
    return functions, score, level, total


def _sweep_columns(block: Block, window: Window, level: Array, series: Array) -> tuple[Array, ...]:
    centred = block.less(level[..., window.points])
    functions = centred.combine(series)
    return functions, centred.scores(functions)


def _next_pair(functions: Array, score: Array, domain: Domain, *earlier: _Pair) -> _Pair:
    """Orthonormalise the functions, and take their scores through the same linear steps."""
    n_points = functions.shape[-1]
    joined = finite_panels(np.concatenate([functions, score], axis=-1))
    weight = np.pad(domain.weight, [(0, 0), (0, score.shape[-1])])
    known = [np.concatenate(pair, axis=-1) for pair in earlier]
    joined = extend(joined, known, weight)
    return _Pair(joined[..., :n_points], joined[..., n_points:])


def _next_series(pair: _Pair, *earlier: Array) -> Array:
    return extend(pair.score, list(earlier), np.ones(pair.score.shape[::2]))


def _ritz_columns(
    n_modes: int, total: Array, level: Array, domain: Domain, *pairs: _Pair
) -> tuple[Principal, Array]:
    blocks, scores = map(list, zip(*pairs, strict=True))
    return krylov.ritz(blocks, scores, total, level, domain, n_modes)[:2]


def _image_columns(block: Block, window: Window, found: tuple[Principal, Array]) -> Array:
    modes, score = found
    return block.less(modes.level[..., window.points]).combine(score)


def _finish_columns(
    found: tuple[Principal, Array], image: Array, context: Context
) -> tuple[Principal, Array]:
    modes, score = found
    residual = krylov.residuals(modes, image.copy(), [modes.component], score.shape[-1])
    return _settled(replace(modes, residual=residual), score, context)
