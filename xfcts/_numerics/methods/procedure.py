"""What the paper's procedure and the refined one have in common: two stages and their settings."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from xfcts._numerics.arrays import Array, Results, Sample
from xfcts._numerics.memory.whittle import Bounds, Estimate
from xfcts._numerics.rank.rank_test import RankTest


@dataclass(frozen=True)
class Settings:
    test: RankTest
    m: int
    q_n: int | None = None
    q_s: int | None = None
    d_n_bounds: Bounds = (0.5, 1.5)
    d_s_bounds: Bounds = (0.0, 0.5)

    @property
    def level(self) -> float:
        return self.test.null.level


class Stage(NamedTuple):
    """One subspace. The first stage's extras hold the rank test's table; the second's, the
    `rotation` that puts both subspaces first."""

    dimension: Array
    memory: Estimate
    extras: Results
    status: Array


class Procedure(Protocol):
    @property
    def settings(self) -> Settings: ...

    def nonstationary(self, sample: Sample) -> Stage: ...

    def decompose(self, sample: Sample) -> tuple[Stage, Stage]: ...

    def memory(self, sample: Sample, subspace: str) -> tuple[Estimate, Array]:
        """One subspace's memory alone, and its flags."""
