"""The job and the model file of a general outbreak."""

import importlib.resources
import math
from collections.abc import Iterator
from typing import Any

import jinja2
import numpy as np

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.starter.changes import job_time, read_changes, start_time, time_text
from epifit.starter.counts import CASES, Counts
from epifit.starter.curve import Curve
from epifit.starter.draft import MODEL, Draft
from epifit.starter.flags import Flags, Stepper
from epifit.starter.questions import set_flags
from epifit.starter.sizing import Outbreak, choose_stepper, effort, guesses, rounded
from epifit.starter.weekdays import weekday_sizes

# In a row. Without it, a case after the last infection has ended would make the likelihood 0.
BACKGROUND = 0.01
_FEW_COUNTED = 0.05
_DRIFT, _DRIFT_RANGE = 0.05, (0.002, 0.5)
_REPORTED = "the share of cases that are counted"


def draft_outbreak(draft: Draft, counts: Counts, flags: Flags) -> None:
    """`flags` has all its answers by now."""
    outbreak = _fitted_part(draft, counts, flags)
    stepper, reason = choose_stepper(outbreak, "discrete" if flags.drift else flags.stepper)
    n_changes = len(flags.change) or flags.changes
    varies = bool(n_changes) or flags.drift
    n_estimated = 3 + (flags.reported is None) + n_changes + flags.changes + flags.drift
    if len(outbreak.curve.times) <= n_estimated:
        raise InputError(
            f"{counts.line.table.label} has {len(outbreak.curve.times)} counts from its first case on, which is too "
            f"few to estimate {n_estimated} parameters."
        )
    betas = [f"beta{k}" for k in range(1, n_changes + 2)] if n_changes else ["beta"]
    is_under_way = outbreak.curve.is_under_way
    numbers = ["R_start" if is_under_way else "R0", *(f"R_phase{k}" for k in range(2, n_changes + 2))]

    draft.put(
        "model", "file", MODEL, "it holds the stepper" + " and its step: change them there" * (stepper == "discrete")
    )
    values = _put_fixed(draft, outbreak) | _put_estimated(draft, outbreak, stepper, betas)
    if flags.drift:
        draft.put("estimate", "drift", list(_DRIFT_RANGE), "the SD of a day's change in the logarithm of beta")
        values["drift"] = _DRIFT
    changes = _put_changes(draft, counts, outbreak, flags)
    search, profile = effort(stepper, n_changes, flags.changes)
    draft.put_all("search", search)
    over = [*(numbers if is_under_way else betas), *(changes if flags.changes else ())]
    over += ["reported"] * (flags.reported is None and not _hides_reporting(outbreak, varies))
    if flags.drift:
        over = ["drift"]  # the rate at one moment has a wide profile, which takes long and says less than R(t)
    draft.put("profile", "over", over, "what gets an interval; remove this line for all")
    draft.put_all("profile", profile)
    draft.model = _model_text(
        stepper=stepper,
        dt=outbreak.dt,
        has_latent=outbreak.latent > 0,
        counts=outbreak.counted,
        values=values | changes,
        betas=betas,
        changes=list(changes),
        numbers=numbers,
        shortest_phase=_shortest_phase(outbreak) if flags.changes else 1,
        is_under_way=is_under_way,
        drifts=flags.drift,
        weekdays=weekday_sizes(draft, counts, outbreak.curve) if flags.drift else {},
        cautions=list(_cautions(outbreak, counts, flags)),
    )
    kind = "SEIR" if outbreak.latent else "SIR"
    periods = (
        f"latent for {_days(outbreak.latent)}, " * (outbreak.latent > 0)
        + f"infectious for {_days(outbreak.infectious)}"
    )
    draft.found |= {
        "Model": f"{kind} among {outbreak.population:,} people; {periods}",
        "Stepper": reason,
        "Estimates": ", ".join([*numbers, *(changes if flags.changes else ())])
        + ", how fast transmission drifts, R(t)" * flags.drift
        + ", the share reported" * (flags.reported is None)
        + ", the initial infections and the dispersion",
    }
    draft.facts |= {"model": kind, "stepper": stepper, "reproduction_numbers": numbers}
    if flags.immune is None and not is_under_way:
        draft.assumed.append(
            "Nobody is immune at the start. If some are, give their share with --immune, or R0 will be too low."
        )
    if outbreak.curve.smooth.min() >= 1 and outbreak.curve.has_fallen:
        draft.assumed.append(
            "All counts are of this outbreak, though they never reach 0. If some have other causes, R0 will be too "
            "low: move background to [estimate] in the job."
        )
    if not varies:
        draft.assumed.append("Transmission never changes. If it did, give --change DATE, --changes 1 or --drift.")


def _days(period: float) -> str:
    return f"{period:.4g} day{'s' * (period != 1)}"


def _fitted_part(draft: Draft, counts: Counts, flags: Flags) -> Outbreak:
    assert flags.population and flags.infectious and flags.latent is not None
    line, has_value = counts.line, ~np.isnan(counts.values)
    curve = Curve(line.times[has_value], counts.values[has_value], line.step)
    start = counts.start
    if line.start is not None:
        curve = curve.since(int(np.searchsorted(curve.times, start, "right")))
    if not curve.total:
        raise InputError(f"{line.table.label} has no case to fit: its counts are all 0.")
    row = curve.first_row(flags.latent + flags.infectious)
    if line.start is None and (n_before := int(np.sum(line.times < curve.times[row]))):
        # A total that spans blank rows began at the value before it.
        spans = line.is_span or bool(draft.sections["data"].get("cumulative", [None])[0])
        start = float((curve.times[row - 1] if row else start) if spans else line.begins[n_before])
        strays = curve.counts[:row].sum()
        left_out = f"{strays:g} stray case{'s' * int(strays > 1)} and a long silence" if strays else "no case"
        draft.put("data", "start", start_time(line, start), f"the rows until then hold {left_out}")
        draft.assumed.append(
            f"The outbreak begins after {time_text(line, start)}: the rows until then hold {left_out}, and are "
            "not fitted. data.start sets this."
        )
        curve = curve.since(row)
    outbreak = Outbreak(
        curve,
        start,
        counts.counted,
        flags.population,
        flags.immune or 0,
        flags.latent,
        flags.infectious,
        flags.reported,
    )
    # Noise can lift a sum of counts a little above the people who were there to count.
    if (most := curve.total / 1.25 if counts.counted == "new" else curve.counts.max()) > outbreak.at_risk:
        what = f"add up to {curve.total:,.0f}" if counts.counted == "new" else f"reach {most:,.0f}"
        raise InputError(
            f"The counts {what}, but only {outbreak.at_risk:,} people are at risk, and the model infects nobody twice. "
            "Check --population, --immune and --counts."
        )
    return outbreak


def _put_fixed(draft: Draft, outbreak: Outbreak) -> dict[str, float]:
    fixed = {
        "population": (outbreak.population, ""),
        "immune": (rounded(outbreak.immune, 12), "the share who are immune at the start"),
        "latent": (rounded(outbreak.latent, 12), "mean days from infection to being infectious"),
        "infectious": (rounded(outbreak.infectious, 12), "mean days of being infectious"),
        "background": (BACKGROUND, "counts in each row from other causes; if there are many, estimate it"),
    }
    if outbreak.reported:
        fixed["reported"] = outbreak.reported, _REPORTED
    draft.headings["parameters"] = "taken as known: the intervals do not allow for an error in these"
    for name, (value, comment) in fixed.items():
        if name != "latent" or value:
            draft.put("parameters", name, value, comment)
    return {name: value for name, (value, _) in fixed.items()}


def _put_estimated(draft: Draft, outbreak: Outbreak, stepper: Stepper, betas: list[str]) -> dict[str, float]:
    rough = guesses(outbreak, stepper)
    in_phase = [f", in phase {k}" * (len(betas) > 1) for k in range(1, len(betas) + 1)]
    estimated = {
        name: (rough["beta" if name == betas[0] else "later_beta"], f"infections a day by one case{phase}")
        for name, phase in zip(betas, in_phase, strict=True)
    } | {
        "reported": (rough["reported"], _REPORTED),
        "initial_infections": (rough["initial_infections"], "people infected at the start"),
        "dispersion": (rough["dispersion"], "the variance of a count is mean + mean^2 / dispersion"),
    }
    if outbreak.reported:
        del estimated["reported"]
    draft.headings["estimate"] = "ranges to search. To fix one that you know, move it to [parameters]"
    for name, ((low, _, high), comment) in estimated.items():
        draft.put("estimate", name, [low, high], comment)
    return {name: value for name, ((_, value, _), _) in estimated.items()}


def _shortest_phase(outbreak: Outbreak) -> int:
    """A phase shorter than a row or a generation could not be told from noise."""
    return math.ceil(max(outbreak.curve.step, outbreak.generation))


def _put_changes(draft: Draft, counts: Counts, outbreak: Outbreak, flags: Flags) -> dict[str, float]:
    line, start, gap, number = counts.line, outbreak.start, _shortest_phase(outbreak), flags.changes
    days = read_changes(flags.change, line, start)
    if number:
        first, last = math.ceil(start) + 1, math.floor(outbreak.curve.times[-1])
        if last - first <= (number + 1) * gap:
            raise InputError(
                f"--changes {number}: the data cover {last - first + 1} days, too few for {number + 1} phases of at "
                f"least {gap} days each."
            )
        days = [first + (last - first) * k // (number + 1) for k in range(1, number + 1)]
    for k, day in enumerate(days, 1):
        about = f"the first day of phase {k + 1}" + ", counted in days" * (not line.dated)
        if number:
            ends = first + k * gap, last - (number + 1 - k) * gap
            draft.put("estimate", f"change{k}", [job_time(line, end) for end in ends], about)
        else:
            draft.put("parameters", f"change{k}", job_time(line, day), about)
    if flags.change:
        draft.found["Changes"] = "from " + ", and from ".join(time_text(line, day) for day in days)
    # In the job, dates count from the start.
    zero = start if line.dated and "origin" not in draft.sections["data"] else 0
    return {f"change{k}": rounded(day - zero, 12) for k, day in enumerate(days, 1)}


def _hides_reporting(outbreak: Outbreak, varies: bool) -> bool:
    """Counts show the share reported only through susceptible people running out."""
    may_have_run_out = outbreak.cases / outbreak.at_risk >= _FEW_COUNTED or (outbreak.curve.has_fallen and not varies)
    return outbreak.reported is None and not may_have_run_out


def _cautions(outbreak: Outbreak, counts: Counts, flags: Flags) -> Iterator[Caution]:
    """What no check of the fit could show. The model file carries them, so that they reach the report."""
    varies = bool(flags.change or flags.changes or flags.drift)
    if flags.drift and outbreak.reported is None:
        yield Caution(
            "reported_unknown",
            "A drifting rate can imitate susceptible people running out, so the counts say next to nothing of the "
            "share reported, nor of the initial infections: report neither. R_effective does not depend on them much. "
            "If you know the share, run epifit new with --reported SHARE.",
        )
    elif _hides_reporting(outbreak, varies):
        # A smaller share means more infections and so less chance, which lets the fit choose the outbreak's timing.
        yield Caution(
            "reported_unknown",
            "Few of the population were counted, and the fit need not explain a fall by immunity, so the counts say "
            "next to nothing of the share reported. Its estimate tends to be far too low, and the initial infections "
            "too many: report neither. If you know the share, run epifit new with --reported SHARE.",
        )
    if outbreak.curve.is_under_way:
        yield Caution(
            "outbreak_under_way",
            "The counts are already high when the table begins, so they cannot show R0. The job estimates R_start, "
            "the reproduction number where the fit begins. The share reported comes out too low, by the share of "
            "people who had recovered by then. For R0, add the earlier rows.",
        )
        return
    line = counts.line
    if outbreak.counted == "new" and outbreak.curve.times[0] == line.times[0] and outbreak.curve.begins_in_part:
        start = set_flags({"start": start_time(line, line.times[0])})
        yield Caution(
            "outbreak_under_way",
            "The first row is far under the second, as if the counting began within it and in mid-outbreak. If so, R0 "
            f"and the share reported come out too low: add the earlier cases, or run epifit new with {start}.",
        )
    if not varies and outbreak.curve.has_fallen and (share := outbreak.cases / outbreak.at_risk) < _FEW_COUNTED:
        yield Caution(
            "decline_needs_immunity",
            f"The counts fall although they come to only {100 * share:.2g}% of those at risk. With constant "
            "transmission the model can explain that only if most infections went uncounted. If instead most people "
            "were immune already, R0 is far higher than estimated: run epifit new with --immune SHARE. If measures "
            "ended the outbreak, run it with --change DATE or --changes 1.",
        )


def _model_text(**parts: Any) -> str:
    """Only numbers and epifit's own names go in: the user's headers reach the model through `columns`."""
    source = (importlib.resources.files(__package__) / "templates/outbreak.py.jinja").read_text("utf-8")
    options: dict[str, Any] = {"trim_blocks": True, "keep_trailing_newline": True, "undefined": jinja2.StrictUndefined}
    return str(jinja2.Template(source, **options).render(column=CASES, **parts))
