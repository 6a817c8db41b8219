"""The settings of IF2 from many starts, and the work that they come to."""

import math
from typing import Literal

from pydantic import Field

from epifit.fitting.likelihood import Evaluation
from epifit.settings import Count, Fraction, Particles, Positive, Settings

STAGE_CHECKS = 3
"""The unperturbed filters that end a stage."""
_EXPLORERS = 200
_PRUNED_SHARE = 0.3  # of the work that may be pruned, as a guess


class Stage(Settings):
    """`keep` is the share of the previous stage's swarms that enter this one."""

    passes: Count
    particles: Particles
    keep: Fraction = 1

    @property
    def work(self) -> int:
        return (self.passes + STAGE_CHECKS) * self.particles


_STAGES = (
    Stage(passes=20, particles=500),
    Stage(keep=0.1, passes=50, particles=1000),
    Stage(keep=0.16, passes=40, particles=4000),
)


class Climbing(Settings):
    """Unless `prune` says otherwise, the default stages are pruned and others are run as given."""

    stages: tuple[Stage, ...] = Field(_STAGES, min_length=1)
    prune: bool | None = None
    halving: Positive | None = None
    cooling: Fraction | None = None
    spread: float = Field(default=0, ge=0)
    finalists: Count = 10
    evaluation: Evaluation = Evaluation(particles=20_000, replicates=5)
    final: Evaluation = Evaluation(particles=100_000, replicates=10, se=0.1, budget=8)
    race: bool = True
    combine: Literal["best", "mean"] = "best"

    @property
    def prunes(self) -> bool:
        return [*map(dict, self.stages)] == [*map(dict, _STAGES)] if self.prune is None else self.prune

    def explorers(self, starts: int) -> int:
        """How many starts run all of a pruned first stage. The first of a Sobol design are spread evenly."""
        return min(max(_EXPLORERS, starts // 5), starts)

    def sizes(self, starts: int) -> list[int]:
        """The swarms in each stage, then the finalists."""
        sizes = [starts]
        for stage in self.stages[1:]:
            sizes.append(min(sizes[-1], max(math.ceil(round(stage.keep * sizes[-1], 6)), self.finalists)))
        return [*sizes, min(sizes[-1], self.finalists)]

    def work(self, starts: int) -> float:
        *sizes, finalists = self.sizes(starts)
        passes = sum(size * stage.work for size, stage in zip(sizes, self.stages, strict=True))
        spared = (1 - _PRUNED_SHARE) * (passes - self.explorers(starts) * self.stages[0].work) * self.prunes
        return passes - spared + (finalists + 3) * self.evaluation.work + self.final.work
