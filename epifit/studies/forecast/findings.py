"""The forecast in sentences."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from epifit.conditioning.wording import MOST_SENTENCES, amount, headline, with_interval
from epifit.language.calendar import DAYS
from epifit.report.display import Display
from epifit.report.parts import Finding
from epifit.storage.folder import Stored
from epifit.studies.forecast.tables import BY, EXTINCT, TOTAL

DOUBTS = (
    "paths_collapsed",
    "forecast_filters_lost",
    "region_rough",
    "doubt_left_out",
    "forecast_not_fed_back",
    "forecast_incomplete",
)
_MOST_LISTED = 6


def findings_of(stored: Stored) -> list[Finding]:
    """The first carries the assumptions, which hold for all."""
    about, display = stored.summary["forecast"], Display(stored.summary)
    texts = [*_amounts(stored, about, display)][:MOST_SENTENCES]
    chances = stored.tables.get("forecast_chances")
    if chances is not None:
        texts += [*_thresholds(chances, about, display)][:MOST_SENTENCES]
        texts += _extinction(chances, about, display)
    caveat = " ".join(filter(None, ["A forecast holds only while the model does.", assumptions(about, display)]))
    return [Finding("next", text, DOUBTS, "" if number else caveat) for number, text in enumerate(texts)]


def assumptions(about: Mapping[str, Any], display: Display) -> str:
    alike: dict[str, list[str]] = {}
    for name, rule in about["assumed"].items():
        alike.setdefault(rule, []).append(" plus ".join(map(display.label, name.split(" + "))))
    clauses = [f"{listed(names)} {rule}" for rule, names in alike.items()]
    return f"It assumes {'; '.join(clauses)}." if clauses else ""


def listed(names: list[str]) -> str:
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} others"]
    return " and ".join(names) if len(names) < 3 else f"{', '.join(names[:-1])}, and {names[-1]}"


def percent(chance: float) -> str:
    """Simulation cannot show that anything is certain."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def stretch(display: Display, since: float, end: float) -> str:
    """A date is the end of its day, so a period that follows it begins on the next."""
    days = (end - since) * display.calendar.days
    if display.origin is None or display.calendar.days < 1 or abs(days - round(days)) > 0.01:
        return f"after {display.when(since)} and up to {display.when(end)}"
    first, last = display.when(since + 1 / display.calendar.days), display.when(end)
    return f"on {last}" if first == last else f"from {re.sub(f' {last[-4:]}$', '', first)} to {last}"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _leading(rows: pd.DataFrame, by: str, *, highest: bool = True) -> tuple[pd.DataFrame, str]:
    """Of a panel, the unit that ends worst, and the words that say so."""
    if "unit" not in rows:
        return rows, ""
    ends = rows.groupby("unit", sort=False)[by].last().fillna(0)
    unit = ends.idxmax() if highest else ends.idxmin()
    rank = f", the {'highest' if highest else 'lowest'} of {len(ends)} units" * (len(ends) > 1)
    return rows[rows.unit == unit], f" in {unit}{rank},"


def _amounts(stored: Stored, about: Mapping[str, Any], display: Display) -> Iterator[str]:
    def expected(row: Any, name: str) -> str:
        return with_interval(f"{amount(row.median)} {display.unit(name)}".strip(), row)

    for name in headline(display, about["columns"] or about["hidden"]):
        is_flow = name in about["flows"] and "forecast_totals" in stored.tables
        table = stored.tables["forecast_totals" if is_flow else "forecast"]
        if not len(rows := table[(table.variable == name) & table["median"].notna()]):
            continue
        rows, where = _leading(rows, "mean")
        first, last = (next(rows.iloc[[place]].itertuples()) for place in (0, -1))
        subject = f"the {'total' if is_flow else 'value'} of {display.label(name)}{where}"
        ends: list[Any] = [first] if (first.time, first.median) == (last.time, last.median) else [first, last]
        when = [stretch(display, row.since, row.time) if is_flow else _at(display, row.time) for row in ends]
        later = f", and {when[1]} about {expected(last, name)}" if len(ends) > 1 else ""
        yield f"{_capital(when[0])}, {subject} is forecast to be about {expected(first, name)}{later}."


def _at(display: Display, time: float) -> str:
    return f"{'on' if display.origin or display.calendar.unit == 'day' else 'at'} {display.when(time)}"


def _thresholds(chances: pd.DataFrame, about: Mapping[str, Any], display: Display) -> Iterator[str]:
    for (name, level), own in chances[chances.event != EXTINCT].groupby(["variable", "threshold"], sort=False):
        rows, where = _leading(own[own.event == BY], "chance")
        label, end, reached = display.label(str(name)), rows.time.iloc[-1], f"{level:,.10g}"
        by, chance = f"by {display.when(end)}", percent(rows.chance.iloc[-1])
        if name not in about["flows"]:
            yield f"The chance that the value of {label}{where} reaches {reached} {by} is {chance}."
            continue
        text = (
            f"The chance of {reached} or more {label} in a single {_period(display, rows.time)}{where} {by} is {chance}"
        )
        totals = own[(own.event == TOTAL) & (own.unit == rows.unit.iloc[0] if "unit" in own else True)]
        yield f"{text}, and of as many in total {percent(totals.chance.iloc[-1])}." if len(totals) > 1 else f"{text}."


def _period(display: Display, times: pd.Series) -> str:
    is_known = len(times) > 1 and bool(display.origin or display.calendar.unit)
    days = times.diff().mean() * display.calendar.days if is_known else 0
    return next((unit for unit, length in DAYS.items() if abs(days - length) <= 0.1 * length), "period")


def _extinction(chances: pd.DataFrame, about: Mapping[str, Any], display: Display) -> Iterator[str]:
    if len(rows := chances[chances.event == EXTINCT]):
        rows, where = _leading(rows, "chance", highest=False)
        now, end = (f"{percent(row.chance)} {_at(display, row.time)}" for _, row in rows.iloc[[0, -1]].iterrows())
        after = "In this model, infection may come back after that." if about["can_restart"] else ""
        yield f"The chance that no infection is left{where} is {now}, and {end}. {after}".strip()
