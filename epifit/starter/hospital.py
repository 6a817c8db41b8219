"""The job for a hospital's daily tests, which the built-in hospital model fits."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from epifit.cautions import Caution
from epifit.data.tables import Table
from epifit.data.timeline import Timeline
from epifit.errors import InputError
from epifit.starter.changes import job_time, read_changes, time_text
from epifit.starter.draft import Draft
from epifit.starter.flags import Flags

_TESTS = "(tests?|swabs?|results?|pcr)?"
# Matched whole, without spaces or accents.
HEADERS = {
    "neg": f"{_TESTS}(neg|negatives?|negatifs?|negativ[eio]?s?){_TESTS}",
    "pos": f"{_TESTS}(pos|positives?|positifs?|positiv[eio]?s?){_TESTS}",
    "Patients": "(in)?patients(present)?|census|(bed)?occupancy|occupiedbeds|bedsoccupied|residents|patienten",
    "adm": "adm|admissions?|admitted|entrees|aufnahmen|ingresos",
    "dd": "dd|discharges?|discharged|dischargesanddeaths|sorties|entlassungen|altas",
}
MEANINGS = {
    "neg": "negative tests",
    "pos": "positive tests",
    "Patients": "patients present",
    "adm": "admissions",
    "dd": "discharges",
}
# Infections can spread unseen for weeks before the first positive test.
_UNSEEN_DAYS = 42


def hospital_columns(table: Table, mapped: Mapping[str, str]) -> dict[str, str]:
    """The header of each of the model's columns that the table has exactly once."""
    found = {}
    for name, pattern in HEADERS.items():
        headers = [each for each in table.header if re.fullmatch(f"(n|no|number|daily)?(of)?({pattern})", _bare(each))]
        if name in mapped or len(headers) == 1:
            found[name] = mapped.get(name) or headers[0]
    return found


def _bare(header: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", header).casefold())


def draft_hospital(draft: Draft, line: Timeline, flags: Flags) -> None:
    _refuse_unused(flags)
    column = {name: line.table.numbers(name, counts=True) for name in HEADERS}
    times, positives = line.times[1:], column["pos"][1:]  # the first row gives only the census
    if not positives.any():
        raise InputError(
            f"{line.table.label} has no positive test after its first row, so there is no outbreak to fit."
        )
    # The first positives may be false, so the outbreak may begin after them.
    first, latest = times[positives > 0][0], times[np.cumsum(positives) >= positives.sum() / 4][0]
    earliest = max(first - _UNSEEN_DAYS, times[0])
    latest, start = max(latest, earliest + 1), earliest - 1
    if start > line.times[0]:
        draft.put("data", "start", job_time(line, start), "six weeks before the first positive test")
    else:
        start = line.times[0]
    if first - times[0] < 7:
        draft.warnings.append(
            Caution(
                "outbreak_under_way",
                "The first positive test comes within a week of the table's start, and the model cannot put the first "
                "infection before that start, so R0 may come out too high. Add the earlier days, even without tests.",
            )
        )

    is_two_phase = bool(flags.change or flags.changes)
    name = "hospital_two_phase" if is_two_phase else "hospital_one_phase"
    draft.put("model", "name", name, "built in; see the manual's page on hospital testing")
    _follow_census(draft, column)
    draft.put("parameters", "t_init", job_time(line, max(first - 7, earliest)), "only for epifit check and simulate")
    betas = ["beta1", "beta2"] if is_two_phase else ["beta"]
    draft.headings["estimate"] = "ranges to search"
    for beta, when in zip(betas, (" before the change", " after it") if is_two_phase else ("",), strict=True):
        draft.put("estimate", beta, [0.01, 10], f"the transmission rate{when}")
    draft.put("estimate", "t_init", [job_time(line, earliest), job_time(line, latest)], "the first infection")
    for day in read_changes(flags.change, line, start):
        # This model switches at the end of the day that it is given.
        draft.put("parameters", "t_inflect", job_time(line, day - 1), "the last day before the change")
        draft.found["Changes"] = f"from {time_text(line, day)}"
    if flags.changes:
        if first >= times[-1] - 1:
            raise InputError("--changes: the table ends too soon after its first positive test to show a change.")
        draft.put("parameters", "t_inflect", job_time(line, (first + times[-1]) // 2), "likewise")
        ends = [job_time(line, first), job_time(line, times[-1] - 1)]
        draft.put("estimate", "t_inflect", ends, "the last day before the change")
    _put_effort(draft, [*betas, *["t_inflect"] * flags.changes])

    tests = column["pos"].sum() + column["neg"].sum()
    draft.found |= {
        "Tests": f"{tests:,.0f} in all, {column['pos'].sum():,.0f} positive; the first on {time_text(line, first)}",
        "Patients": f"{column['Patients'].min():,.0f} to {column['Patients'].max():,.0f}",
        "Model": f"{name}, built in",
        "Estimates": ("R0 before and after the change" + ", its date" * flags.changes if is_two_phase else "R0")
        + f", and the first infection between {time_text(line, earliest)} and {time_text(line, latest)}",
    }
    draft.facts |= {"model": name, "stepper": "exact", "tests": tests, "total": column["pos"].sum()}
    draft.assumed.append(
        "The infection is SARS-CoV-2 as in 2020, found by PCR: the stages and the tests' accuracy are those of "
        "Shirreff et al. (2022). For another infection, set them under [parameters]."
    )
    draft.assumed.append("One infection starts the outbreak, and nobody is admitted already infected.")
    if not is_two_phase:
        draft.assumed.append("Transmission never changes. If it did, give --change DATE or --changes 1.")


def _refuse_unused(flags: Flags) -> None:
    general = ("population", "latent", "infectious", "immune", "reported", "counts", "stepper")
    if given := [f"--{name}" for name in general if getattr(flags, name) is not None] + ["--drift"] * flags.drift:
        raise InputError(
            f"This table holds a hospital's daily tests, and the hospital model has no use for {', '.join(given)}. "
            "Leave that out, or name a column with --column to fit the general model to it."
        )
    if max(len(flags.change), flags.changes) > 1:
        raise InputError("The hospital model has at most two phases, so it takes one change.")


def _follow_census(draft: Draft, column: Mapping[str, np.ndarray]) -> None:
    if (np.diff(column["Patients"]) != (column["adm"] - column["dd"])[1:]).any():
        draft.put("model", "options", {"census": "follow"}, "the census does not follow from the flows")
        draft.assumed.append("Where the census does not follow from admissions and discharges, the census is right.")


def _put_effort(draft: Draft, over: list[str]) -> None:
    evaluation = {"particles": 4000, "replicates": 4}
    stages = [{"passes": 15, "particles": 500}, {"keep": 0.15, "passes": 30, "particles": 1000}]
    search = {"starts": 16 + 16 * len(over), "stages": stages, "finalists": 6, "evaluation": evaluation}
    draft.put_all("search", search | {"final": {"particles": 20_000, "replicates": 6}})
    draft.put("profile", "over", over, "what gets an interval; remove this line for all")
    draft.put_all("profile", {"points": 9, "evaluation": evaluation})
