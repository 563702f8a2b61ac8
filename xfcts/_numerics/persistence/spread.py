"""Whether a combination of the curves' points is less persistent than their trends."""

from dataclasses import dataclass, replace

import numpy as np

from xfcts._numerics.arrays import Array, Results, Sample
from xfcts._numerics.memory.robust import robust_whittle
from xfcts._numerics.memory.whittle import BOUNDS
from xfcts._numerics.methods.procedure import Settings
from xfcts._numerics.methods.refined.evidence import Evidence
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.methods.refined.method import first_stage
from xfcts._numerics.persistence.added_noise import without_added_noise
from xfcts._numerics.persistence.response import response
from xfcts._numerics.status import Flag


def trends_of(settings: Settings, used: bool, sample: Sample) -> Results:
    """The curves' count and memory, with their flags if the test is to be `used` at that memory."""
    q_n, memory, _, status = first_stage(Evidence(settings, sample.score))
    status = status & ~np.int32(Flag.saturated) | Flag.at_bound.where(memory.at_bound)
    return {"q_n": q_n, "d_n": memory.d, "status": status * used}


@dataclass(frozen=True)
class SpreadTest:
    """The rank test of one direction, on each spread alone, with the spread's own persistence."""

    settings: Settings
    n_lags: int
    d: float | None = None  # of the trends; NaN stands for a random walk's

    def against(self, d_n: float) -> "SpreadTest":
        return replace(self, d=d_n) if self.d is None else self

    def __call__(self, residual: Array, _: Array) -> Results:
        settings, null = self.settings, self.settings.test.null
        core = without_added_noise(residual, Likelihood.of(null.terms, settings.m))
        table = replace(settings.test, q_max=1).table(core[:, None], np.full(len(core), self.d))
        results = {name: values.ravel() for name, values in table.items() if name != "q_n"}
        results |= robust_whittle(residual, settings.m, null.terms, BOUNDS, settings.level)
        each = [response(series, self.n_lags, settings.level, null.seed) for series in residual]
        results |= {name: np.stack([found[name] for found in each]) for name in each[0]}
        return results | {"status": Flag.at_bound.where(np.isin(results["d"], BOUNDS))}
