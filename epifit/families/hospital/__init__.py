"""Testing in a hospital (Shirreff et al. 2022)."""

from epifit.families.hospital import model, retest, shedding
from epifit.job.study import Family

FAMILY = Family(
    {"hospital_one_phase": model.one_phase, "hospital_two_phase": model.two_phase},
    {"shedding": shedding.STUDY, "retest": retest.STUDY},
)
