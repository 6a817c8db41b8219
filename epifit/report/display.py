"""Words a summary's numbers for people: few digits, dates as dates, open ends as open."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epifit.language.series import Calendar


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def fixed(value: float | None) -> str:
    """For log-likelihoods and AICs, whose differences matter and not their size."""
    return "\u2013" if value is None or math.isnan(value) else f"{value:.2f}"


class Display:
    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.summary = summary
        self.origin = datetime.date.fromisoformat(summary["origin"]) if summary.get("origin") else None

    def is_date(self, name: str) -> bool:
        return self.origin is not None and name in self.summary.get("time_parameters", ())

    def value(self, name: str, value: float | None) -> str:
        date = Calendar(self.origin).date(value) if value is not None and self.is_date(name) else None
        return f"{date.day} {date:%b %Y}" if date else number(value)

    def interval(self, name: str, interval: Sequence[float | None] | None) -> str:
        if interval is None:
            return ""
        return " to ".join("open" if end is None or math.isnan(end) else self.value(name, end) for end in interval)

    @property
    def interval_heading(self) -> str:
        level = 0.95 if self.summary.get("bayesian") else self.summary.get("profile", {}).get("level", 0.95)
        return f"{100 * level:g}% {'credible ' * bool(self.summary.get('bayesian'))}interval"

    def estimates(self) -> pd.DataFrame:
        intervals = self.summary.get("intervals", {})
        values = self.summary["estimates"] | self.summary.get("derived", {})
        table = {"Quantity": list(values), "Estimate": [self.value(*item) for item in values.items()]}
        if intervals:
            table[self.interval_heading] = [self.interval(name, intervals.get(name)) for name in values]
        return pd.DataFrame(table)

    def likelihood(self) -> str:
        summary = self.summary
        if "loglik" not in summary:
            return ""
        if summary["loglik"] is None:
            return "The likelihood is 0."
        error = (
            "" if summary["loglik_se"] is None else f" (Monte Carlo standard error {number(summary['loglik_se'], 2)})"
        )
        return f"Log-likelihood {fixed(summary['loglik'])}{error}" + (
            f", AIC {fixed(summary['aic'])}." if "aic" in summary else "."
        )
