"""What the report calls the ward models' names."""

from epifit.descriptions import Words

_RATES = {
    "gamma1": "becoming infectious",
    "gamma2": "leaving early infection",
    "gamma3": "recovery from mild or silent infection",
    "gamma4": "leaving severe illness",
    "gamma5": "leaving intensive care",
    "gamma_T": "transfer to intensive care",
    "gamma_BSL": "going on sick leave",
    "gamma_SL": "return from sick leave",
    "gamma_preIsoW": "transfer to the isolation ward",
    "gamma_IsoW": "leaving the isolation ward",
}
_SHARES = {
    "p": "share of infections with symptoms",
    "p2": "share of ill staff who are severely ill",
    "p2p": "share of ill patients who are severely ill",
    "p_Drea": "share who die in intensive care",
    "p_D": "share of severely ill staff who die",
    "p_T": "share of severely ill patients sent to intensive care",
    "p_SL": "share of mildly ill staff who take sick leave",
    "prevalence": "share of admissions who are infected",
    "sensitivity": "sensitivity of the test",
    "isolation": "use of the isolation ward",
}
_STAGES = {
    "S": "susceptible {}",
    "E": "{} infected but not yet infectious",
    "EA": "{} in early infection who will have no symptoms",
    "ES": "infectious {} before their symptoms",
    "IA": "infectious {} without symptoms",
    "I1": "mildly ill {}",
    "I2": "severely ill {}",
    "R": "recovered {}",
}
_GROUPS = {"p": "patients", "h": "staff", "a": "new admissions"}

WORDS: Words = {
    **{name: (f"rate of {words}", "per day") for name, words in _RATES.items()},
    **{name: (words, None, "share") for name, words in _SHARES.items()},
    **{stage + suffix: words.format(who) for stage, words in _STAGES.items() for suffix, who in _GROUPS.items()},
    "beta": ("transmission rate between patients", "per day"),
    "R_a": "relative infectiousness without symptoms",
    "ratio_HP": "relative transmission from staff to patients",
    "ratio_HH": "relative transmission between staff",
    "T_ExCli": ("stay in the screening area", "days"),
    "screening_staff": ("staffing of a screening area", "staff"),
    "index_ward": "ward of the first case",
    "t_init": ("time of the first infections", None, "start"),
    "Ep0": "number of patients first infected",
    "Eh0": "number of staff first infected",
    "IsoW": "patients in the isolation ward",
    "ICU": "patients in intensive care",
    "SL": "staff on sick leave",
    "infections": "infections",
    "admitted": "admissions",
    "discharged": "discharges",
    "died": "deaths",
    "symptomatic_patients": "onsets in patients",
    "symptomatic_staff": "onsets in staff",
    "patients": "recorded cases in patients",
    "staff": "recorded cases in staff",
    "transmissions": "transmissions",
    "wards_reached": "other wards reached",
    "reached": "ward reached",
    "index_degree": "wards that share staff with the first ward",
}
