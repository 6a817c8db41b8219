"""What the report calls the ward isolation model's names."""

from epifit.descriptions import Words

_SOURCES = {"background": "the background", "carriers": "carriers", "isolated": "isolated patients"}

WORDS: Words = {
    "beta0": ("rate of acquisition from the background", "per day"),
    "beta1": ("rate of acquisition from each carrier", "per day"),
    "beta2": ("rate of acquisition from each isolated patient", "per day"),
    "mu_S": ("rate of discharge of non-carriers", "per day"),
    "mu_C": ("rate of discharge of carriers", "per day"),
    "mu_I": ("rate of discharge of isolated patients", "per day"),
    "delta1": ("rate of isolating imported carriers", "per day"),
    "delta2": ("rate of detecting acquired carriage", "per day"),
    "sigma": ("share of admissions who are carriers", None, "share"),
    "epsilon": ("share of admitted carriers isolated at once", None, "share"),
    "N": "number of beds",
    "N_I": "number of isolation beds",
    "C0": "number of carriers at the start",
    "I0": "number of patients isolated at the start",
    "size": ("dispersion of the counts", None, "technical"),
    "S": "non-carriers",
    "C1": "imported carriers",
    "C2": "carriers who acquired it on the ward",
    "I": "isolated patients",
    "detected": "acquisitions detected",
    "acquisitions": "recorded acquisitions",
    "total_acquisitions": "acquisitions so far",
    "carriers_on_ward": "carriers on the ward",
    **{f"from_{name}": f"acquisitions from {words}" for name, words in _SOURCES.items()},
    **{f"share_{name}": (f"share of acquisitions from {words}", None, "share") for name, words in _SOURCES.items()},
}
