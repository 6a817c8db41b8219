"""R(t) in sentences: the latest window, and the latest that the data put on the other side of 1."""

from typing import Any

import pandas as pd

from epifit.report.findings.phrases import REPRODUCTION, against_one, beside, side_of, span
from epifit.report.parts import Finding

_EARLY_WINDOWS = 21


def rt_findings(rows: pd.DataFrame) -> list[Finding]:
    informed = rows[~rows.mostly_prior] if "mostly_prior" in rows else rows
    if not len(informed):
        return [Finding("spread", "There were too few cases to estimate the reproduction number in any window.")]
    last = informed.iloc[-1]
    is_latest = informed.index[-1] == rows.index[-1]
    which = "In the latest window" if is_latest else "In the latest window with enough cases"
    text = f"{which}, {_window(last)}, the reproduction number is estimated at {_estimate(last)}."
    found = [Finding("spread", text + against_one((last.q025, last.q975)), caveat=REPRODUCTION)]
    if side_of((last.q025, last.q975), 1) != 1 and len(above := informed[informed.q025 > 1]):
        row = above.iloc[-1]
        text = f"The last window whose whole interval is above 1 is {_window(row)}, with {_estimate(row)}."
        if above.index[-1] - rows.index[0] < _EARLY_WINDOWS:
            text += " That is an early window, which is too high if cases came before the first row."
        found.append(Finding("spread", text, caveat=REPRODUCTION))
    trust = "The reproduction numbers by window take the counts at face value, so more testing looks like more spread."
    return [*found, Finding("trust", trust)]


def _estimate(row: Any) -> str:
    interval = span((row.q025, row.q975), lambda end: beside(end, 1))
    return f"{beside(row['median'], 1)} (95% credible interval {interval})"


def _window(row: Any) -> str:
    def worded(end: Any) -> str:
        if pd.api.types.is_number(end):
            return f"day {end:.10g}"
        date = pd.Timestamp(end)
        return f"{date.day} {date:%b %Y}"

    return " to ".join(dict.fromkeys([worded(row.window_start), worded(row.window_end)]))
