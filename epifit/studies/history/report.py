"""The history in sentences, a table and figures."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from epifit.conditioning.sets import SOURCES
from epifit.conditioning.wording import MOST_SENTENCES, OF_PATHS, amount, ends, headline, of_the_whole, with_interval
from epifit.report.display import Display
from epifit.report.parts import Finding, Section, band_figure
from epifit.storage.folder import Stored

_MEASURES = {"total": "Total", "peak": "Peak", "peak_time": "Time of the peak", "first_time": "Time of the first"}
_MOST_SHOWN = 6


def history_section(stored: Stored) -> Section:
    about, display, table = stored.summary["history"], Display(stored.summary), stored.tables["history"]
    missed = of_the_whole(stored.tables["history_missed"]) if "history_missed" in stored.tables else None
    seen = set() if missed is None else set(missed.seen_as)
    counts = [name for name in headline(display, about["counts"]) if name not in seen]
    main = list(dict.fromkeys([*counts, *about["levels"], *headline(display, about["curves"])]))[:_MOST_SHOWN]
    totals = of_the_whole(stored.tables["history_totals"])
    is_main = table.variable.isin(main)
    parts = {"history": table[is_main], "history_others": table[~is_main]} if main else {"history": table}
    text = (
        f"What the model infers from all the data, by {about['paths']:,} whole courses of the outbreak that agree with "
        f"them. {SOURCES[about['estimate_kind']]}"
    )
    told = (counts or about["levels"])[:MOST_SENTENCES]
    findings = [*_course_findings(display, totals, told, table.time), *_missed_findings(display, missed, totals)]
    return Section(
        "What happened",
        text,
        [_totals(display, totals, main)] if totals.variable.isin(main).any() else [],
        {name: band_figure(stored, rows, "courses") for name, rows in parts.items() if len(rows)},
        findings=findings,
    )


def _by_measure(rows: pd.DataFrame) -> dict[str, Any]:
    return {str(row.measure): row for row in rows.itertuples() if row.share_of_paths}


def _totals(display: Display, totals: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    rows = []
    for name in names:
        for measure, row in _by_measure(totals[totals.variable == name]).items():
            worded = display.when if measure.endswith("time") else amount
            rows.append((display.label(name), _MEASURES[measure], worded(row.median), ends(row, worded)))
    return pd.DataFrame(rows, columns=["Of", "What", "Median", "95% interval"])


def _course_findings(display: Display, totals: pd.DataFrame, names: list[str], times: pd.Series) -> Iterator[Finding]:
    def when(row: Any) -> str:
        return with_interval(display.when(row.median), row, display.when)

    # An estimate of the start has its own sentence, whose mean would stand beside a median here.
    has_start = any(display.described(name).role == "start" for name in display.summary.get("estimates", ()))
    second_row = math.inf if has_start else sorted(set(times))[1]
    for name in names:
        found, label, sentences = _by_measure(totals[totals.variable == name]), display.label(name), []
        if total := found.get("total"):
            counted = with_interval(f"{amount(total.median)} {display.unit(name)}".strip(), total)
            sentences.append(f"Up to {display.when(times.max())}, the total of {label} was about {counted}.")
        # A first time in the first row says only that the outbreak was already under way.
        if (first := found.get("first_time")) and first.q025 > second_row and first.share_of_paths > 0.975:
            sentences.append(f"The first came around {when(first)}.")
        if (peak := found.get("peak_time")) and peak.share_of_paths > 0.975:
            height = with_interval(amount(found["peak"].median), found["peak"])
            of = "" if total else f" of {label}, about {height},"
            if peak.q975 >= times.max():
                sentences.append(f"The highest point so far{of} was around {when(peak)}; the peak may be yet to come.")
            else:
                sentences.append(f"The highest point{of} was around {when(peak)}.")
        if sentences:
            yield Finding("history", " ".join(sentences), OF_PATHS)


def _missed_findings(display: Display, missed: pd.DataFrame | None, totals: pd.DataFrame) -> Iterator[Finding]:
    groups = [] if missed is None else list(missed.groupby(["variable", "seen_as"], sort=False))
    for (cases, seen), rows in groups[:MOST_SENTENCES]:
        found = _by_measure(rows)
        if (share := found.get("share_missed")) is None or share.median <= 0:
            continue
        total, covered = _by_measure(totals[totals.variable == cases]).get("total"), found["cases"]
        is_whole = total is not None and math.isclose(total.mean, covered.mean)
        where = "" if is_whole else f", of some {amount(covered.median)} in the time that those cover"
        shown = with_interval(_percent(share.median), share, _percent)
        number = with_interval(amount(found["missed"].median), found["missed"])
        is_followed = seen in display.summary["history"]["counts"]
        fate = "were never detected" if is_followed else f"do not appear among the {display.label(str(seen))}"
        text = f"About {shown} of the {display.label(str(cases))} {fate}. That is about {number}{where}."
        yield Finding("missed", text, OF_PATHS)


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0.99 < share < 1 else f"{share:.0%}"
