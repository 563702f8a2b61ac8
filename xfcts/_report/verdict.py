"""The sentences that open a decomposition's summary: what was found, how surely, and what next."""

import numpy as np
import xarray as xr

from xfcts._numerics.status import Flag
from xfcts._report.cells import is_given, is_weighed
from xfcts._report.decomposition import listed, probability, share, wording

_COUNTS = ("q_n", "q_s")
_REMOVE_FORCING = "remove the forcing with regressors= or deterministic=, and fit again"
_NEXT_STEPS = {
    Flag.seasonal: "A sharp cycle is left: if its period is fixed, add it to season= and refit.",
    Flag.saturated: "A count reached its limit, so raise q_max= and fit again.",
    Flag.short_run: (
        "Short-run dependence may have raised a count or a memory, so compare with the default "
        "decompose(), with no count given."
    ),
    Flag.uncertain_count: (
        "Report the range and not one count, and see in plot() how well red noise fits each "
        "direction."
    ),
}


def opening(fit: xr.Dataset) -> str:
    return _of_batch(fit) if fit["status"].ndim else _of_fit(fit)


def _of_fit(fit: xr.Dataset) -> str:
    if fit["q_n"] < 0:
        return "There is no estimate. The flags below say why."
    return " ".join([_found(fit), _sureness(fit), _next_step(fit)])


def _of_batch(fit: xr.Dataset) -> str:
    q_n, status = fit["q_n"].values, fit["status"].values
    if (q_n < 0).all():
        return "No member has an estimate. The flags below say why."
    counts = np.bincount(q_n[q_n >= 0])
    usual = _counted(int(counts.argmax()), wording(fit).nouns[0])
    found = f"The commonest result is {usual}, in {counts.max()} of {q_n.size} members."
    if is_weighed(fit):
        unsure = np.count_nonzero(status & Flag.uncertain_count)
        forced = np.count_nonzero(status & Flag.maybe_deterministic)
        found += f" The count is uncertain in {unsure}, and a direction looks forced in {forced}."
    return f"{found} Select one member with isel() for its own summary."


def _found(fit: xr.Dataset) -> str:
    trends, long_memory = (
        "at least " * (_is_open(fit, int(fit[name])) and not is_given(fit, name))
        + _counted(int(fit[name]), wording(fit).nouns[kind])
        + f" ({_percent(share(fit, kind))} of the variance)" * bool(fit[name])
        for kind, name in enumerate(_COUNTS)
    )
    return f"Found {trends} and {long_memory}."


def _sureness(fit: xr.Dataset) -> str:
    if not is_weighed(fit):
        return "This fit gives its counts no probability, and red noise can raise them."
    trends, long_memory = (_how_sure(fit, name) for name in _COUNTS)
    first, second = (noun.removeprefix("stochastic ") for noun in wording(fit).nouns)
    return f"The count of {first}s {trends}, and that of {second}s {long_memory}."


def _how_sure(fit: xr.Dataset, name: str) -> str:
    if is_given(fit, name):
        return "was given"
    chance = probability(fit, name)
    lower, upper = (int(fit[f"{name}_{end}"]) for end in ("lower", "upper"))
    odds = f"has probability {'over 99%' if chance > 0.99 else f'{chance:.0%}'}"
    more = " or more" * _is_open(fit, upper)
    return odds if lower == upper else f"{odds} (it could be {lower} to {upper}{more})"


def _is_open(fit: xr.Dataset, count: int) -> bool:
    """Whether this is the largest count tried, and the curves have room for more."""
    n_directions = int((fit["explained_variance_ratio"] > 0).sum())
    return bool(count == fit.attrs.get("q_max")) and n_directions > count


def _next_step(fit: xr.Dataset) -> str:
    status = int(fit["status"])
    if status & Flag.maybe_deterministic and not status & (Flag.seasonal | Flag.saturated):
        forced = fit["looks_forced"].values == 1
        which = listed(fit, forced) if forced.any() else "some direction"
        return (
            f"The change in {which} looks forced, as a smooth curve or a level shift explains it "
            f"as well: {_REMOVE_FORCING}."
        )
    for flag, step in _NEXT_STEPS.items():
        if status & flag:
            return step
    if fit["q_n"] + fit["q_s"]:
        return f"If you know of a cause that may drive them, {_REMOVE_FORCING}."
    return "See in plot() how well red noise fits the leading directions."


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else f"{100 * share:.2g}%"
