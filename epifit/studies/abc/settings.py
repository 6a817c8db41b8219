"""The section `[abc]`."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field, PlainSerializer

from epifit.settings import Count, Level, Positive, Settings

Distance = Annotated[
    Literal["euclidean", "manhattan", "maximum"] | Callable[..., float] | None,
    PlainSerializer(lambda given: "a function" if callable(given) else given),
]


class Abc(Settings):
    """It stops at the first of: `threshold`, `generations`, an acceptance rate under `acceptance`, and `budget`
    simulations. `threshold` is a distance between unscaled features, whatever the `scaling`.

    `refine` adds a second stage, whose normal priors have the first stage's means and that share of them as SD.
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
