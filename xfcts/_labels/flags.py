"""What each flag means, in words, and the warning that in-memory calls give."""

import inspect
import warnings
from pathlib import Path

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.status import SHORT_SAMPLE, Flag


class FctsWarning(UserWarning):
    """An estimate was flagged, as the result's `status` also shows, or a setting is doubtful."""


MEANINGS = {
    Flag.stationary: "No nonstationary direction was found, so there is no d_n to estimate.",
    Flag.saturated: (
        "The count reached the largest one tried, so there may be more directions. Raise q_max= "
        "(or the eigenvalue ratio's k=) if the data have room; if the count keeps up with it, the "
        "model does not fit these data."
    ),
    Flag.seasonal: (
        "A sharp cycle is left in the data, which distorts the memory estimates and the counts. If "
        "its period is fixed, pass that number of steps as season=, or add it to the list there. A "
        "cycle whose phase wanders cannot be removed, and the refined method allows for it."
    ),
    Flag.at_bound: (
        "A memory estimate is at the edge of the range that is allowed, or that the method can "
        "see, so the truth may lie beyond it and the interval is not reliable."
    ),
    Flag.short_sample: (
        f"The sample is short (under {SHORT_SAMPLE} steps): the tests have little power, and the "
        "intervals are rough."
    ),
    Flag.gaps_filled: "Missing values were filled in from the covariance of the observed points.",
    Flag.degenerate: (
        "There is no estimate: the data are constant or unusable, or vary in too few directions. "
        "Analyse this member alone for an error that names the cause."
    ),
    Flag.not_converged: (
        "Some principal components have not converged (see the residuals). Raise passes=, ask for "
        "fewer modes, or project on a basis first."
    ),
    Flag.invalid_values: (
        "The data have infinite values, undeclared fill values, empty dates, or gaps that change "
        'with time. For gaps in curves, pass missing="drop" or missing="fit". Single series take '
        "no such option: fill their gaps, or select a stretch without any."
    ),
    Flag.masked: "Every value of the series is missing.",
    Flag.unequal_memory: (
        "The directions that q_n counts do not share one memory, as the model assumes: d_n is an "
        "average of unlike values, and q_n is in doubt. See each direction's own memory, mode_d."
    ),
    Flag.near_nonstationary: (
        "d_s is near 1/2, so the long-memory directions may be nonstationary and q_n too low."
    ),
    Flag.persistent_remainder: (
        "Some directions counted as short-memory are clearly persistent, so the three subspaces do "
        "not describe these data well. See each direction's own memory, mode_d."
    ),
    Flag.uncertain_count: (
        "The data do not settle the count q_n. Report the range from q_n_lower to q_n_upper "
        "of decompose(), not one number: only a longer record narrows it."
    ),
    Flag.maybe_deterministic: (
        "A smooth curve or a level shift explains a persistent direction as well as memory does, "
        "so it may be forced change. Remove the forcing with regressors= or deterministic=, such "
        'as deterministic="cubic", and see whether the direction is still counted.'
    ),
    Flag.short_run: (
        "Short-run dependence, such as red noise or a cycle, may have distorted d, a count or "
        'a test. decompose() by its default method allows for it, as does whittle("robust").'
    ),
}


def names(status: int) -> str:
    return ", ".join(str(flag.name) for flag in Flag if status & flag)


def describe(status: Array) -> list[str]:
    """A sentence for each flag that is set, with a count where there are several estimates."""
    lines = []
    for flag, meaning in MEANINGS.items():
        if count := np.count_nonzero(status & int(flag)):
            share = f" ({count} of {status.size})" if status.size > 1 else ""
            lines.append(f"{flag.name}{share}: {meaning}")
    return lines


def warn(status: Array) -> None:
    """A mask is no fault, so it is flagged without a warning."""
    if lines := describe(status & ~np.int32(Flag.masked)):
        warn_that("\n".join(lines))


def warn_that(message: str) -> None:
    warnings.warn(message, FctsWarning, stacklevel=_first_caller_outside())


def _first_caller_outside() -> int:
    package, frame, level = Path(__file__).parents[1], inspect.currentframe(), 0
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    return level
