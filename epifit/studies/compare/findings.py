"""A ranking in a sentence for each set of data."""

import pandas as pd

from epifit.report.display import number
from epifit.report.parts import Finding

_MOST_GROUPS = 3
# The leads under which support is called weak, and over which strong. An AIC is twice a log-likelihood.
_SCALES = {"delta_aic": ("AIC", 1, 2, 10), "delta_log_evidence": ("log evidence", -1, 1, 3)}


def ranking_findings(rows: pd.DataFrame, difference: str) -> list[Finding]:
    measure, sign, weak, strong = _SCALES[difference]
    groups, found = [group for _, group in rows.groupby("data_id", sort=False) if len(group) > 1], []
    for group in groups[:_MOST_GROUPS]:
        ranked = group.assign(behind=sign * group[difference]).sort_values("behind", kind="stable")
        best, second = ranked.iloc[0], ranked.iloc[1]
        error = second[f"{difference}_se"]
        if second.within_error:
            verdict = "That is within the error of the computation, so they are tied."
        else:
            lead = second.behind - (0 if pd.isna(error) else 2 * error)
            verdict = f"That is {'weak' if lead < weak else 'moderate' if lead < strong else 'strong'} support."
        of_data = f" to {best.data}" * (rows.data_id.nunique() > 1)
        noise = "" if pd.isna(error) or not error else f" (Monte Carlo standard error {number(error, 2)})"
        text = (
            f'Of {len(ranked):,} variants of the model fitted{of_data}, "{best.variant}" ranks first, ahead of '
            f'"{second.variant}" by {number(second.behind)} in {measure}{noise}. {verdict}'
        )
        caveat = "The best of them may still be wrong" + ", and the ranking depends on the priors" * (sign < 0) + "."
        found.append(Finding("trust", text, caveat=caveat))
    return found
