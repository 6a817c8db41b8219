"""The checks of a fit against its data, in sentences."""

from epifit.report.display import Display, number
from epifit.report.parts import Finding
from epifit.storage.folder import Stored

_CLEAR = 2
"""A difference in AIC under this is weak evidence. Two Monte Carlo errors of the AIC are added to it."""


def adequacy_findings(stored: Stored) -> list[Finding]:
    about, found = stored.summary["adequacy"], []
    leads = [each["delta_aic"] for each in about["benchmarks"].values()]
    judged = [each for each in about["calibration"].values() if each["verdict"] != "not judged"]
    # Running totals are not judged: their noise is a device for fitting, so a right model can lose.
    if leads and None not in leads and (min(leads) > 0 or len(judged) == len(about["calibration"])):
        lead, clear = min(leads), _CLEAR + 4 * (Display(stored.summary).maximum.get("loglik_se") or 0)
        verdict = "better than" if lead > clear else "worse than" if lead < -clear else "about as well as"
        text = (
            f"At its best fit, the model describes the data {verdict} simple benchmarks without transmission: its "
            f"AIC, where lower is better, is {number(abs(lead))} {'below' if lead > 0 else 'above'} their best."
        )
        found.append(Finding("trust", text, caveat=" ".join(about["notes"]["benchmarks"])))
    if count := sum(each["n_values"] for each in judged):
        inside = sum(each["n_values"] * each["coverage_95"] for each in judged) / count
        faults = sorted({each["verdict"] for each in judged} - {"no clear fault"})
        verdict = f"{'Some' if len(judged) > 1 else 'The'} predictions are {' or '.join(faults)}."
        text = (
            f"When each of {count:,} observed values is predicted from those before it, about {inside:.0%} fall in "
            f"their 95% intervals. {verdict if faults else 'This check found no clear fault.'}"
        )
        found.append(Finding("trust", text))
    return found
