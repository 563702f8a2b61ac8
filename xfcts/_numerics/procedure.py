"""What the paper's procedure and the refined one have in common: two stages and their settings."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from xfcts._numerics.arrays import Array, Results
from xfcts._numerics.inference import Sample
from xfcts._numerics.rank_test import RankTest
from xfcts._numerics.whittle import Bounds, Estimate


@dataclass(frozen=True)
class Settings:
    test: RankTest
    m: int
    q_n: int | None = None
    q_s: int | None = None
    d_n_bounds: Bounds = (0.5, 1.5)
    d_s_bounds: Bounds = (0.0, 0.5)


class Stage(NamedTuple):
    """One subspace. `rotation` has its directions next after those of the earlier stage."""

    dimension: Array
    memory: Estimate
    rotation: Array
    extras: Results
    ordinates: Array | None = None  # the scores' Fourier ordinates, if the next stage can use them


class Procedure(Protocol):
    @property
    def settings(self) -> Settings: ...

    def nonstationary(self, sample: Sample) -> Stage:
        """The first stage. Its extras are the rank test's table."""

    def long_memory(self, sample: Sample, trends: Stage) -> Stage: ...

    def memory(self, sample: Sample, subspace: str) -> tuple[Estimate, Array | None]:
        """One subspace's memory alone, and q_n if that was needed."""
