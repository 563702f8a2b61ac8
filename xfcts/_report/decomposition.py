"""The tables of a decomposition, and notes on wherever they seem to disagree."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xfcts._numerics.arrays import Array
from xfcts._numerics.methods.refined.kinds import SURE
from xfcts._numerics.status import Flag
from xfcts._report.cells import (
    confidence,
    count_range,
    interval,
    is_given,
    is_open_case,
    is_weighed,
    memory,
    number,
    test_table,
)
from xfcts._report.document import Table

_FOR_COMPARISON = 3  # short-memory directions in the table


class Wording(NamedTuple):
    subspaces: tuple[str, str, str]
    brief: tuple[str, str, str]
    nouns: tuple[str, str]  # what the counts count


def wording(fit: xr.Dataset) -> Wording:
    if is_open_case(fit):
        names = ("more persistent", "less persistent", "short memory")
        nouns = ("more persistent direction", "less persistent direction")
        return Wording(names, ("more", "less", "short"), nouns)
    names = ("nonstationary", "long memory", "short memory")
    return Wording(names, ("trend", "long", "short"), ("stochastic trend", "long-memory direction"))


def tables(fit: xr.Dataset) -> list[Table]:
    found = [_subspaces(fit), _directions(fit), *[test_table(fit)] * (not is_open_case(fit))]
    return [table for table in found if table.rows]


def notes(fit: xr.Dataset) -> list[str]:
    found = []
    if (fit["q_n"] + fit["q_s"] > 0).any():
        found.append(
            "Forced change, such as warming or a new instrument, looks like a trend or like long "
            "memory, and no check catches all of it."
        )
    if is_open_case(fit):
        found.append(
            "These bounds let both memories lie on one side of 1/2, a case that rests on "
            "simulation. q_n counts the more persistent directions, and q_s the less persistent. "
            "They are nonstationary only if their own d_n or d_s is 1/2 or more."
        )
    elif (fit["status"] & Flag.unequal_memory).any():
        found.append(
            "As the trends do not share one memory, try decompose(d_s_bounds=(0.5, 1.5)), which "
            "allows two kinds of trend, each with a memory of its own."
        )
    if fit["status"].ndim or fit["q_n"] < 0:
        return found
    found += _against_probabilities(fit)
    return found if is_open_case(fit) else [*found, *_against_own_memory(fit), *_against_test(fit)]


def leading_modes(fit: xr.Dataset, n_others: int) -> Array:
    """The places of the counted directions, the doubtful ones, and the largest few of the rest."""
    kind = fit["subspace"].values
    notable = kind < 2
    if is_weighed(fit):
        notable |= fit["subspace_probability"].values[:, 2] < SURE
    notable[np.flatnonzero(kind == 2)[:n_others]] = True
    return np.flatnonzero(notable & (fit["explained_variance_ratio"].values > 0))


def share(fit: xr.Dataset, kind: int) -> float:
    return float(fit["explained_variance_ratio"].where(fit["subspace"] == kind).sum())


def probability(fit: xr.Dataset, name: str) -> float:
    """Of the count that the fit reports."""
    return float(fit[f"{name}_probability"].max())


def _subspaces(fit: xr.Dataset) -> Table:
    weighed = is_weighed(fit)
    rows = []
    for index, kind in enumerate("ns"):
        count, d = f"q_{kind}", f"d_{kind}"
        sureness = [number(probability(fit, count), 2), count_range(fit, count)] if weighed else []
        rows.append(
            [
                wording(fit).subspaces[index],
                f"{count} = {number(fit[count])}",
                *(["given", "-"] if sureness and is_given(fit, count) else sureness),
                f"{d} = {memory(fit[d])}",
                interval(fit, d),
                f"{share(fit, index):.1%}",
            ]
        )
    rest = max(1 - share(fit, 0) - share(fit, 1), 0)
    rows.append([wording(fit).subspaces[2], "the rest", *[""] * (len(rows[0]) - 3), f"{rest:.1%}"])
    sureness = ["probability", "range"] if weighed else []
    header = ["subspace", "directions", *sureness, "memory", confidence(fit), "variance"]
    return Table("", header, rows)


def _directions(fit: xr.Dataset) -> Table:
    weighed = is_weighed(fit)
    rows = []
    for index in leading_modes(fit, _FOR_COMPARISON):
        mode = fit.isel(mode=index)
        forced = ", forced?" if weighed and mode["looks_forced"] == 1 else ""
        rows.append(
            [
                f"{int(mode['mode'])}  {wording(fit).subspaces[int(mode['subspace'])]}{forced}",
                f"{float(mode['explained_variance_ratio']):.2%}",
                *(f"{p:.2f}" for p in (mode["subspace_probability"].values if weighed else ())),
                memory(mode["mode_d"]),
                interval(mode, "mode_d"),
            ]
        )
    caption = "The leading directions:"
    if np.isfinite(equal := fit["equal_memory_pvalue"]):
        pvalue = "< 0.001" if equal < 0.001 else f"= {float(equal):.3f}"
        caption = f"{caption[:-1]} (one d in all {wording(fit).subspaces[0]} ones: p {pvalue}):"
    chances = [f"P({name})" for name in wording(fit).brief] if weighed else []
    return Table(caption, ["mode", "variance", *chances, "own d", confidence(fit)], rows)


def _against_probabilities(fit: xr.Dataset) -> list[str]:
    if not is_weighed(fit):
        return []
    modes = fit.isel(mode=leading_modes(fit, 0))
    odd = modes["subspace_probability"].values.argmax(axis=1) != modes["subspace"].values
    if not odd.any():
        return []
    why = (
        "each count is the most probable total, within q_max, and directions are ranked to fill it"
    )
    if is_given(fit, "q_n") or is_given(fit, "q_s"):
        why = "a count was given"
    return [
        f"Not every direction is in its most probable subspace (see {listed(modes, odd)}): {why}."
    ]


def _against_own_memory(fit: xr.Dataset) -> list[str]:
    modes = fit.isel(mode=leading_modes(fit, _FOR_COMPARISON))
    d, lower = modes["mode_d"].values, modes["mode_d_lower"].values
    odd = np.choose(modes["subspace"].values, [d < 0.5, (d <= 0) | (d > 0.5), lower > 0])
    if not odd.any():
        return []
    why = "the paper's method does not count by it"
    if is_weighed(fit):
        why = "the probabilities allow for both"
    return [
        f"The own d of {listed(modes, odd)} does not suit the subspace. It is a plain Whittle "
        f"estimate, which red noise raises and added noise lowers; {why}."
    ]


def _against_test(fit: xr.Dataset) -> list[str]:
    accepted = fit["q"].values[(fit["statistic"] <= fit["critical_value"]).values]
    count, q_n = int(accepted.max(initial=0)), int(fit["q_n"])
    if count == q_n or fit["statistic"].isnull().all():
        return []
    if is_given(fit, "q_n"):
        why = "q_n was given"
    elif not is_weighed(fit):
        why = "q_n also weighs each direction's memory"
    elif count > q_n:
        why = "it takes red noise, cycles and strong long memory for trends"
    else:
        why = "it sees only the largest components, and at its level it rejects true trends too"
    return [f"The rank test alone would count {count} nonstationary direction(s); {why}."]


def listed(modes: xr.Dataset, chosen: Array) -> str:
    """Such as `mode 2`, or `modes 1, 3 and 4`."""
    *others, last = map(str, modes["mode"].values[chosen])
    return f"modes {', '.join(others)} and {last}" if others else f"mode {last}"
