"""Wards that share staff (Oodally et al. 2021)."""

from epifit.families.wards import model, report
from epifit.job.study import Family

FAMILY = Family(
    {"single_ward": model.single_ward, "multi_ward": model.multi_ward},
    sections={"scenario_network": report.network_section},
)
