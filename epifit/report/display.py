"""Words a summary's numbers for people: few digits, dates as dates, open ends as open."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epifit.descriptions import Description, look_up
from epifit.language.calendar import Calendar


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def fixed(value: float | None) -> str:
    """For log-likelihoods and AICs, whose differences matter and not their size."""
    return "\u2013" if value is None or math.isnan(value) else f"{value:.2f}"


def worded_condition(about: Mapping[str, Any]) -> str:
    """From a study's part of the summary; empty unless its simulations are conditioned."""
    if not isinstance(at_least := about.get("at_least"), Mapping) or not at_least:
        return ""
    rule = " and ".join(f"{name} reaches {amount:g}" for name, amount in at_least.items())
    kept = f": {about['kept']:,} of {about['runs']:,}" if "kept" in about else ""
    return f"Only simulated outbreaks in which {rule} are kept{kept}."


def _worded_likelihood(entry: Mapping[str, Any], where: str = "") -> str:
    if "loglik" not in entry:
        return ""
    if entry["loglik"] is None:
        return f"The likelihood{where} is 0."
    error = "" if entry["loglik_se"] is None else f" (Monte Carlo standard error {number(entry['loglik_se'], 2)})"
    aic = "" if entry.get("aic") is None else f", AIC {fixed(entry['aic'])}"
    return f"Log-likelihood{where} {fixed(entry['loglik'])}{error}{aic}."


class Display:
    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.summary = summary
        self.origin = datetime.date.fromisoformat(summary["origin"]) if summary.get("origin") else None
        self.calendar = Calendar(self.origin, summary.get("time_unit"))

    @property
    def maximum(self) -> Mapping[str, Any]:
        """The summary's entry for the maximum. Format 1 had none apart from the latest estimate's."""
        entry: Mapping[str, Any] = self.summary.get("maximum", self.summary)
        return entry

    @property
    def posterior(self) -> Mapping[str, Any]:
        entry: Mapping[str, Any] = self.summary.get("posterior", self.summary)
        return entry

    def described(self, name: str) -> Description:
        return look_up(self.summary.get("labels", {}), name)

    def label(self, name: str) -> str:
        """The words for a parameter, quantity or variable: a noun phrase without an article, or else its name."""
        return self.described(name).label or name

    def unit(self, name: str) -> str:
        """What follows its numbers, such as "per day", or nothing."""
        return self.described(name).unit or ""

    def when(self, time: float) -> str:
        """A time on the model's clock: "23 Mar 2020", or without a calendar "day 12" or "time 12"."""
        if date := self.calendar.date(time):
            return f"{date.day} {date:%b %Y}"
        # Years such as 1950.25 need their decimals, and no comma.
        rounded = round(time, 1 if 10 <= abs(time) <= 1000 else 2) + 0.0
        return f"{self.calendar.unit or 'time'} {rounded:.10g}"

    def is_date(self, name: str) -> bool:
        return self.origin is not None and name in self.summary.get("time_parameters", ())

    def value(self, name: str, value: float | None) -> str:
        date = self.calendar.date(value) if value is not None and self.is_date(name) else None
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
        if not summary.get("bayesian"):
            return " ".join(filter(None, [_worded_likelihood(summary), self.benchmarks()]))
        if "estimate_kind" not in summary:
            return _worded_likelihood(summary, " of the search")
        sentences = [_worded_likelihood(summary, " at the posterior means")]
        if maximum := summary.get("maximum"):
            point = ", ".join(f"{name} = {self.value(name, value)}" for name, value in maximum["estimates"].items())
            sentences.append(_worded_likelihood(maximum, f" at the maximum ({point})"))
        if summary.get("log_evidence") is not None:
            error = number(summary["log_evidence_se"], 2)
            sentences.append(f"Log evidence {fixed(summary['log_evidence'])} (Monte Carlo standard error {error}).")
        return " ".join(filter(None, [*sentences, self.benchmarks()]))

    def benchmarks(self) -> str:
        found = self.summary.get("adequacy", {}).get("benchmarks", {})
        worded = ", ".join(f"{kind} {fixed(each['aic'])}" for kind, each in found.items())
        return worded and f"AIC of simple benchmarks: {worded}."

    def conditions(self) -> list[str]:
        parts = {key: worded_condition(part) for key, part in self.summary.items() if isinstance(part, Mapping)}
        return [
            f"{key.replace('_', ' ').capitalize()}: {text[0].lower()}{text[1:]}" for key, text in parts.items() if text
        ]
