"""Warns where a job's ranges go beyond what its model's stays and delays were built to reach."""

import itertools
from collections.abc import Mapping

from epifit.cautions import Caution
from epifit.language.evaluate import evaluate, names_in
from epifit.language.influence import Ranges
from epifit.language.spec import ModelSpec
from epifit.language.stays import WithinReach

_MOST_CORNERS = 1024


def reach_warnings(spec: ModelSpec, values: Mapping[str, float], ranges: Ranges) -> list[Caution]:
    """A user knows the requirements that they wrote, but not these."""
    found: dict[str, Caution] = {}
    for limit in spec.requirements:
        if not limit.holds.has(WithinReach) or not (names := sorted(names_in(limit.holds) & ranges.keys())):
            continue
        for ends in itertools.islice(itertools.product(*(ranges[name] for name in names)), _MOST_CORNERS):
            if not evaluate(limit.holds, {**values, **dict(zip(names, ends, strict=True))}):
                corner = ", ".join(f"{name} = {end:g}" for name, end in zip(names, ends, strict=True))
                text = (
                    f"No fit can go to {corner}, although the ranges or priors do: {limit.message}. "
                    "Make that change if such values are plausible; otherwise narrow the ranges."
                )
                found.setdefault(limit.message, Caution("delay_limited", text))
                break
    return list(found.values())[:3]
