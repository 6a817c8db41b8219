"""The built-in models. Each is a function from its options to a model."""

from collections.abc import Callable
from typing import Any

from epifit.models import classic, community, hospital, households, isolation, sars, wards

BUILT_IN: dict[str, Callable[..., Any]] = {
    "sir": classic.sir,
    "seir": classic.seir,
    "hospital_one_phase": hospital.one_phase,
    "hospital_two_phase": hospital.two_phase,
    "ward_isolation": isolation.ward_isolation,
    "single_ward": wards.single_ward,
    "multi_ward": wards.multi_ward,
    "household": households.household,
    "community": community.community,
    "sars_groups": sars.sars_groups,
}
