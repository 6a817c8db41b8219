"""The section `[abc]`."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field, PlainSerializer, model_validator

from epifit.job.sections import ModelSection, PriorSection
from epifit.settings import Count, Level, Positive, Setting, Settings

Distance = Annotated[
    Literal["euclidean", "manhattan", "maximum"] | Callable[..., float] | None,
    PlainSerializer(lambda given: "a function" if callable(given) else given),
]


class Rival(Settings):
    """Another model of the job's data. `model` replaces the job's; `parameters` and `priors` are laid over the job's.

    `odds` are its prior odds against the job's own model.
    """

    name: str = Field(min_length=1)
    model: ModelSection | None = None
    parameters: dict[str, Setting] = {}
    priors: dict[str, PriorSection] = {}
    odds: Positive = 1.0

    @model_validator(mode="after")
    def _fixed_or_inferred(self) -> Rival:
        for name in sorted(self.parameters.keys() & self.priors.keys()):
            raise ValueError(f"gives {name!r} both a value and a prior. Keep one")
        return self


class Abc(Settings):
    """It stops at the first of: `threshold`, `generations`, an acceptance rate under `acceptance`, and `budget`
    simulations. `threshold` is a distance between unscaled features, whatever the `scaling`.

    `refine` adds a second stage, whose normal priors have the first stage's means and that share of them as SD.
    `adjust` and `coverage` are on, unless set, when the summaries are learned.
    """

    population: Count = 1000
    quantile: Level = 0.5
    kernel: Positive = 1.0
    distance: Distance = None
    scaling: Literal["adaptive", "prior", "none"] = "adaptive"
    threshold: float = Field(default=0, ge=0)
    generations: Count = 30
    acceptance: Level = 0.005
    budget: int = Field(default=1_000_000, ge=10)
    batch: Count = 500
    refine: Positive | None = None
    summaries: Literal["given", "learned"] = "given"
    pilot: int = Field(default=30_000, ge=1000, le=10_000_000)
    adjust: bool | None = None
    coverage: bool | None = None
    models: tuple[Rival, ...] = ()
    model_runs: int = Field(default=50_000, ge=1000, le=10_000_000)

    @model_validator(mode="after")
    def _learned_summaries_have_their_own_scale(self) -> Abc:
        if self.learns and callable(self.distance):
            raise ValueError("a distance function compares the given summaries, so it cannot go with learned ones")
        if self.learns and self.scaling == "prior":
            raise ValueError("learned summaries are scaled by their own errors; leave out `scaling`")
        return self

    @property
    def learns(self) -> bool:
        return self.summaries == "learned"

    @property
    def adjusts(self) -> bool:
        return self.learns if self.adjust is None else self.adjust

    @property
    def checks_coverage(self) -> bool:
        return self.learns if self.coverage is None else self.coverage
