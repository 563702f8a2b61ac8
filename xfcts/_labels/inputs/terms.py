"""The deterministic terms that a call asks for: their checks, settings and stored variables."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

import numpy as np
import xarray as xr

from xfcts._labels import options
from xfcts._labels.axes.timeaxis import TimeAxis
from xfcts._labels.inputs.regressors import DIM, Given, RegressorTable
from xfcts._labels.results.origin import relabel
from xfcts._numerics.terms.deterministic import KINDS, Terms
from xfcts._numerics.terms.regressors import Regressors

CURVE_DIMS = {"polynomial_curve": "degree", "seasonal_curve": "season_term", "regressor_curve": DIM}
_ROUNDING = 4  # units in the last place, of a regressor's largest value
_COLLINEAR = 1e-7  # of a regressor's spread: with less of its own, half the digits would be lost
_MISSING_DATES = "Give them the data's time labels, or select the dates that both have."


class TermOptions(TypedDict, total=False):
    deterministic: Literal["constant", "trend", "quadratic", "cubic", "none"]
    season: float | Sequence[float] | None
    regressors: Given


@dataclass(frozen=True)
class LabelledTerms:
    """Checked terms, with the regressors as the user labelled them."""

    terms: Terms
    table: RegressorTable | None = None

    @classmethod
    def of(
        cls, time: TimeAxis, given: TermOptions, taken: Collection[Hashable] = ()
    ) -> "LabelledTerms":
        """`taken` are the data's other dimensions."""
        kind = options.choice("deterministic", given.get("deterministic", "constant"), KINDS)
        for name in ("season", "regressors"):
            if kind == "none" and given.get(name) is not None:
                raise ValueError(
                    f'{name}= fits a mean, so it needs deterministic="constant" or "trend".'
                )
        terms = Terms(time.size, kind, _season(given.get("season"), time.size))
        if given.get("regressors") is None:
            return cls(terms)
        table = RegressorTable.of(given["regressors"], time, taken).at(time, _MISSING_DATES)
        terms = _with_regressors(terms, table)
        options.enough_curves(terms)
        _check_independent(terms, table)
        return cls(terms, table)

    @classmethod
    def stored_in(cls, fit: xr.Dataset, time: TimeAxis) -> "LabelledTerms":
        n_time = int(fit.attrs.get("n_time", time.size))
        kind = str(fit.attrs.get("deterministic", "none"))
        terms = Terms(n_time, kind, _one_or_several(periods_of(fit.attrs)))
        if "regressors" not in fit.attrs:
            return cls(terms)
        table = RegressorTable.stored_in(fit, time)
        return cls(_with_regressors(terms, table), table)

    @property
    def settings(self) -> dict[str, Any]:
        terms = self.terms
        return {
            "deterministic": terms.kind,
            "season": terms.season,
            "regressors": self.table and ", ".join(self.table.names),
            "n_regressors": terms.n_regressors or None,
            "n_time": terms.n_time,
        }

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the stored curves' own dimensions."""
        curves = self.terms.curves
        return {dim: curves[name] for name, dim in CURVE_DIMS.items() if name in curves}

    def label(self, result: xr.Dataset) -> xr.Dataset:
        """Finish a result that may hold the curves of these terms."""
        if "polynomial_curve" in result:
            result = relabel(result, degree=result["degree"].values + 1)
        return self.table.store(result) if self.table and "regressor_curve" in result else result


def periods_of(attrs: Mapping[Any, Any]) -> list[float]:
    """A result's seasons, whether its engine kept them as a number, a list or an array."""
    return [float(period) for period in np.ravel(attrs.get("season", ()))]


def _season(season: Any, n_time: int) -> float | tuple[float, ...] | None:
    if season is None:
        return None
    periods = season if np.ndim(season) else [season]
    return _one_or_several(sorted({_period(period, n_time) for period in periods}))


def _one_or_several(periods: list[float]) -> float | tuple[float, ...] | None:
    return periods[0] if len(periods) == 1 else tuple(periods) or None


def _period(season: Any, n_time: int) -> float:
    period = options.number("season", season, 1)
    if period < 2 or period > n_time / 2:
        raise ValueError(
            f"season={season} must be a period of at least 2 steps that fits twice into the "
            f"{n_time} time steps. For monthly data pass season=12, for daily data 365.25."
        )
    if period.is_integer() and period > options.LONGEST_WHOLE_SEASON:
        raise ValueError(
            f"season={season} is past the limit of {options.LONGEST_WHOLE_SEASON} phase means. "
            "Subtract the cycle first, or pass a period that is not whole, which is fitted by "
            "harmonics."
        )
    return period


def _with_regressors(terms: Terms, table: RegressorTable) -> Terms:
    return replace(terms, regressors=Regressors.of(table.values[:, table.time.steps.argsort()]))


def _check_independent(terms: Terms, table: RegressorTable) -> None:
    values = table.values.astype(float)
    precision = np.finfo(table.values.dtype if table.values.dtype.kind == "f" else float).eps
    spread, rounding = np.ptp(values, axis=1), _ROUNDING * precision * np.abs(values).max(axis=1)
    for which in np.flatnonzero(spread <= rounding)[:1]:
        raise ValueError(
            f"The regressor {table.names[which]} is constant over the data's dates, so its effect "
            "cannot be told from the mean. Leave it out."
        )
    # A combination of earlier regressors inherits their rounding.
    least = np.maximum.accumulate(rounding / spread / _ROUNDING).clip(min=_COLLINEAR)
    for which in np.flatnonzero(terms.unexplained() / spread < least)[:1]:
        raise ValueError(
            f"The regressor {table.names[which]} is collinear with the regressors before it, the "
            "trend or the season, so their effects cannot be told apart. Leave one of them out."
        )
