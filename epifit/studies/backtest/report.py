"""The backtest's part of the report: how far its forecasts could be trusted, in words, tables and figures."""

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from epifit.job.estimates import Given
from epifit.report.display import Display, fixed, number
from epifit.report.parts import Finding, Section
from epifit.storage.folder import Stored
from epifit.studies.backtest.figures import calibration_figure, fan_figure, score_figure

_DOUBTS = (
    "few_draws_count",
    "draws_failed",
    "origins_skipped",
    "revisions_unknown",
    "tasks_failed",
    "forecast_incomplete",
)
_MOST_FINDINGS, _MOST_ROWS = 3, 60
# With fewer scored forecasts, a coverage says too little for a verdict.
_TELLING = 20
_TOO_NARROW, _TOO_WIDE = 0.85, 0.75


def backtest_section(stored: Stored) -> Section:
    about, display = stored.summary["backtest"], Display(stored.summary)
    findings = [_finding(about, name, display) for name in list(about["scores"])[:_MOST_FINDINGS]]
    figures = {"backtest_forecasts": fan_figure(stored)}
    if not findings:
        text = f"{_made(about, display)} None can be scored yet, so they say nothing of how far to trust the model."
        return Section("Backtest", _method(about, display), figures=figures, findings=[Finding("trust", text)])
    figures |= {"backtest_calibration": calibration_figure(stored), "backtest_scores": score_figure(stored)}
    groupings = ("horizon", "unit") if about["units"] > 1 else ("horizon",)
    shown, text = [_shown(stored.tables[f"scores_by_{by}"], display) for by in groupings], _method(about, display)
    if any(len(table) > _MOST_ROWS for table in shown):
        text += f" Only {_MOST_ROWS} rows are shown here; the tables scores_by_horizon and scores_by_unit have all."
    return Section("Backtest", text, [table.head(_MOST_ROWS) for table in shown], figures, findings=findings)


def _when(moment: str | float, display: Display) -> str:
    if not isinstance(moment, str):
        return display.when(moment)
    date = datetime.date.fromisoformat(moment)
    return f"{date.day} {date:%b %Y}"


def _made(about: Mapping[str, Any], display: Display) -> str:
    first, last = _when(about["first"], display), _when(about["last"], display)
    dates = first if about["origins"] == 1 else f"{about['origins']:,} dates, {first} to {last}"
    units = f" for {about['units']:,} units" * (about["units"] > 1)
    return f"Forecasts were made{units} from {dates}."


def _finding(about: Mapping[str, Any], name: str, display: Display) -> Finding:
    scores = about["scores"][name]
    text = f"In {scores['scored']:,} past forecasts of {display.label(name)}, the 95% interval held the true value "
    text += f"{scores['coverage_95']:.0%} of the time, and the 50% interval {scores['coverage_50']:.0%}."
    if scores["scored"] < _TELLING:
        text += " That is too few to judge by."
    elif scores["coverage_95"] < _TOO_NARROW:
        text += " So the intervals were too narrow, or off centre."
    elif scores["coverage_50"] > _TOO_WIDE:
        text += " So the intervals held more than they claim, as they do when they are wide or the counts are small."
    if (ratio := scores["relative_wis"]) is not None:
        size = f"{abs(1 - max(ratio, 0.01)):.0%} {'smaller' if ratio < 1 else 'larger'} than"
        size = "about the same as" if abs(1 - ratio) < 0.005 else f"{ratio:.1f} times" if ratio >= 2 else size
        text += (
            f" Their error was {size} that of assuming no change (weighted interval score {number(scores['wis'])} "
            f"against {number(scores['wis_baseline'])})."
        )
    caveats = ["Forecasts from nearby dates err together, and another outbreak may be forecast less well."]
    if not about["has_versions"]:
        caveats.append("The data hold no past versions, so these forecasts had the benefit of any later corrections.")
    if about["estimate_kind"] == Given.kind:
        caveats.append("The parameters were given; if they were chosen on these data, the scores flatter the model.")
    return Finding("trust", text, _DOUBTS, " ".join(caveats))


def _method(about: Mapping[str, Any], display: Display) -> str:
    known = "the version of the data that was known then" if about["has_versions"] else "the rows up to its date"
    parameters = (
        "The parameters are the job's given values, so the intervals leave out any doubt about them."
        if about["estimate_kind"] == Given.kind
        else "The parameters are drawn from their posterior, which is found afresh from those rows alone."
    )
    assumed = [f"After each date, it assumes {display.label(name)} {text}." for name, text in about["assumed"].items()]
    scoring = (
        f"The forecasts are scored against the latest values in {about['truth']}. The weighted interval score "
        "(WIS) is an error in the data's own unit, so less is better. The baseline keeps the last value, with a spread "
        "from the past changes. The horizon counts a column's periods."
    )
    return " ".join(
        [_made(about, display), f"Each used {known}.", parameters, *assumed, *[scoring] * bool(about["scores"])]
    )


def _shown(scores: pd.DataFrame, display: Display) -> pd.DataFrame:
    by = scores.columns[1]
    columns = {"Variable": scores.variable.map(display.label)} if scores.variable.nunique() > 1 else {}
    return pd.DataFrame(
        columns
        | {
            by.capitalize(): scores[by].astype(str),
            "Scored": scores.scored.map("{:,}".format),
            "WIS": scores.wis.map(number),
            "Against baseline": scores.relative_wis.map(fixed),
            "In 50%": scores.coverage_50.map("{:.0%}".format),
            "In 95%": scores.coverage_95.map("{:.0%}".format),
        }
    )
