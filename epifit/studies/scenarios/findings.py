"""Simulated scenarios in sentences. Their intervals are of the simulation's error only, and the sentences say so."""

import re

import pandas as pd

from epifit.report.display import Display, number
from epifit.report.findings.phrases import is_known, side_of
from epifit.report.parts import Finding

_MOST = 4
_CAVEAT = (
    "These are means of simulated outbreaks, and hold only if the model does. The intervals show only the error from "
    "a limited number of runs."
)


def contrast_findings(contrasts: pd.DataFrame, display: Display) -> list[Finding]:
    """Of each experiment's first outcome. With many contrasts, any choice among them would mislead."""
    level, found = display.summary["scenarios"]["level"], []

    def in_words(setting: str) -> str:
        return re.sub(r"(^|, )([^,=]+) = ", lambda found: f"{found[1]}{display.label(found[2])} = ", setting)

    contrasts = contrasts.assign(**{key: contrasts[key].map(in_words) for key in ("scenario", "reference", "group")})
    for experiment, own in contrasts.groupby("experiment", sort=False):
        own = own[(own.outcome == own.outcome.iloc[0]) & own.difference.map(is_known)]
        if not len(own):
            continue
        outcome = f'the mean of "{display.label(own.outcome.iloc[0])}"'
        sides = [side_of(ends, 0) for ends in zip(own.difference_low, own.difference_high, strict=True)]
        if len(own) > _MOST:
            text = (
                f'In {len(own):,} comparisons of "{experiment}" with "{own.reference.iloc[0]}", {outcome} is lower in '
                f"{sides.count(-1):,}, higher in {sides.count(1):,} and not clearly different in {sides.count(0):,}, "
                f"by {100 * level:g}% intervals."
            )
            found.append(Finding("measures", text, caveat=_CAVEAT))
            continue
        for row in own.to_dict("records"):
            key, unit = ("percent", "%") if is_known(row["percent"]) else ("difference", "")
            size, low, high = (
                f"{'+' * (row[k] > 0)}{number(row[k])}{unit}" for k in (key, f"{key}_low", f"{key}_high")
            )
            side = side_of((row[f"{key}_low"], row[f"{key}_high"]), 0)
            verdict = {-1: "lower than", 1: "higher than"}.get(side or 0, "not clearly different from that")
            group = f" ({row['group']})" * bool(row["group"])
            text = (
                f'With "{row["scenario"]}"{group}, {outcome} is {verdict} with "{row["reference"]}": {size} '
                f"({100 * level:g}% Monte Carlo interval {low} to {high})."
            )
            found.append(Finding("measures", text, caveat=_CAVEAT))
    return found
