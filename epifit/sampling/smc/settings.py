"""The section `[smc]`."""

from typing import Self

from pydantic import Field, model_validator

from epifit.settings import Count, Particles, Positive, Settings

_SMALLEST_REPLICATE = 10
# For the progress bar and `epifit check`: the sampler finds out how many it needs as it goes.
_USUAL_FILTERS, _USUAL_PARTICLES = 20, 128


class Smc(Settings):
    """`population` is also the effective number of draws wanted. Unless `particles` is given, it is chosen so that the
    log-likelihood has about this `variance` over the posterior.
    """

    population: Count = Field(default=2000, ge=100)
    replicates: Count = Field(default=20, ge=4)
    particles: Particles | None = None
    variance: Positive = 0.8
    most_particles: Particles = 20_000
    most_moves: Count = 50
    runs: Count = 1000
    at_least: dict[str, float] | None = None

    @model_validator(mode="after")
    def _replicates_have_members(self) -> Self:
        if self.population < _SMALLEST_REPLICATE * self.replicates:
            raise ValueError(
                f"{self.replicates} replicates need a population of {_SMALLEST_REPLICATE * self.replicates} or more. "
                "Raise population, or lower replicates."
            )
        return self

    @property
    def expected_work(self) -> int:
        return _USUAL_FILTERS * self.population * (self.particles or _USUAL_PARTICLES)
