"""A model that follows more than its likelihood needs."""

from dataclasses import dataclass

from epifit.language.spec import ModelSpec


@dataclass(frozen=True)
class Detail:
    """`spec` has the plain model's parameters, states and likelihood, and more curves. Only a history pays for them.

    Of all that the counter `cases` counts, the curve `seen` counts those who come to light.
    """

    spec: ModelSpec
    cases: str
    seen: str
