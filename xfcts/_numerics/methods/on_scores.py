"""What each method of the accessor computes from a stack of scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xfcts._numerics.arrays import Results, Sample, descending_eigh, gram
from xfcts._numerics.memory.whittle import relative
from xfcts._numerics.methods.model_checks import check_model
from xfcts._numerics.methods.procedure import Procedure, Settings
from xfcts._numerics.methods.refined.evidence import Evidence
from xfcts._numerics.methods.refined.method import first_stage
from xfcts._numerics.modes import long_run, subspaces
from xfcts._numerics.rank import ratio
from xfcts._numerics.status import Flag


@dataclass(frozen=True)
class Decomposition:
    procedure: Procedure
    level: float

    def __call__(self, sample: Sample) -> Results:
        trends, stationary = self.procedure.decompose(sample)
        q_n, q_s, m = trends.dimension, stationary.dimension, self.procedure.settings.m
        d_n, d_s = trends.memory.only(q_n > 0), stationary.memory.only(q_s > 0)
        score = stationary.extras["rotation"] @ sample.score
        probability = stationary.extras.get("subspace_probability")
        checks = check_model(score, q_n, q_s, d_s.d, m, self.level, probability)
        status = checks["status"] | trends.status | stationary.status
        return {
            **trends.extras,
            **stationary.extras,
            **checks,
            **d_n.results(self.level, "d_n"),
            **d_s.results(self.level, "d_s"),
            "q_n": q_n,
            "q_s": q_s,
            "m": np.full(len(q_n), m),
            "subspace": subspaces.labels(q_n, q_s, sample.score.shape[1]),
            "status": status | Flag.at_bound.where(d_n.at_bound | d_s.at_bound),
        }


@dataclass(frozen=True)
class Rank:
    """The rank test at memory `d`, or at the refined estimate of it."""

    settings: Settings
    d: float | None

    def __call__(self, sample: Sample) -> Results:
        test, at_bound = self.settings.test, np.array(False)
        evidence = Evidence(self.settings, sample.score)
        if self.d is None:
            trends = first_stage(evidence)
            table, at_bound = trends.extras, trends.memory.at_bound & (trends.extras["q_n"] > 0)
        else:
            table = test.decide(test.statistics(sample.score), np.full(len(sample.score), self.d))
        status = test.flags(table["q_n"], sample.score.shape[1]) | Flag.at_bound.where(at_bound)
        status |= Flag.short_run.where(evidence.doubts(table["q_n"]))
        return table | {"d_n": table["d_test"], "status": status}


@dataclass(frozen=True)
class Memory:
    procedure: Procedure
    subspace: str
    level: float

    def __call__(self, sample: Sample) -> Results:
        estimate, status = self.procedure.memory(sample, self.subspace)
        assert estimate.periodogram is not None
        return estimate.results(self.level) | {
            "m": np.full(len(estimate.d), self.procedure.settings.m),
            "periodogram": relative(estimate.periodogram),
            "status": status | Flag.at_bound.where(estimate.at_bound),
        }


@dataclass(frozen=True)
class Ratio:
    """Of the covariance's eigenvalues, or with a `procedure` to find q_n, of the long-run ones."""

    k: int
    bandwidth: float
    procedure: Procedure | None

    def __call__(self, sample: Sample) -> Results:
        score, status = sample.score, np.zeros(len(sample.score), np.int32)
        q_n = status.copy()
        if self.procedure is None:
            matrix = gram(score[:, : self.k]) / score.shape[-1]
        else:
            matrix = long_run.long_run_covariance(score, "bartlett", self.bandwidth)
            if (given := self.procedure.settings.q_n) is not None:
                q_n += given
            else:
                q_n, *_, status = self.procedure.nonstationary(sample)
        eigenvalue = ratio.after_first(matrix, q_n, self.k)[0]
        ratios, dimension = ratio.largest_ratio(eigenvalue)
        found = {"eigenvalue": eigenvalue, "ratio": ratios, "dimension": dimension}
        return found | {"q_n": q_n, "status": status}


@dataclass(frozen=True)
class LongRun:
    kernel: str
    bandwidth: float | None  # None for the plug-in

    def __call__(self, sample: Sample) -> Results:
        bandwidth = np.full(len(sample.score), self.bandwidth or np.nan)
        if self.bandwidth is None:
            bandwidth = long_run.plug_in_bandwidth(sample.score, self.kernel)
        covariance = long_run.long_run_covariance(sample.score, self.kernel, bandwidth)
        eigenvalue, rotation = descending_eigh(covariance)
        return {"eigenvalue": eigenvalue, "rotation": rotation, "bandwidth": bandwidth}


@dataclass(frozen=True)
class Autocorrelation:
    max_lag: int
    level: float

    def __call__(self, sample: Sample) -> Results:
        score = sample.score
        lags = [long_run.autocorrelation(score, lag) for lag in range(1, self.max_lag + 1)]
        # In white noise, T times its square is a weighted sum of chi-squares with mean 1, which is
        # near a chi-square over its degrees of freedom.
        freedom = long_run.autocorrelation(score, 0) ** -4
        bound = np.sqrt(scipy.special.chdtri(freedom, self.level) / freedom / score.shape[-1])
        return {"autocorrelation": np.stack(lags, axis=1), "white_noise_bound": bound}


@dataclass(frozen=True)
class Sensitivity:
    """The same decomposition under a grid of settings: each is a procedure and its modes."""

    trials: Sequence[tuple[Procedure, int]]
    shape: tuple[int, ...]
    level: float
    names: Sequence[str]

    def __call__(self, sample: Sample) -> Results:
        found = [
            Decomposition(procedure, self.level)(
                Sample(sample.score[:, :n], sample.polynomials[..., :n])
            )
            for procedure, n in self.trials
        ]
        stacked = {
            name: np.stack([each[name] for each in found], 1) for name in (*self.names, "status")
        }
        stacked["trial_status"] = stacked.pop("status")
        always = {"status": np.bitwise_and.reduce(stacked["trial_status"], axis=1)}
        return always | {name: values.reshape(-1, *self.shape) for name, values in stacked.items()}
