"""Judges a fit against the exact answer."""

import re
from collections import Counter

from answers import CUTOFF

SHORTFALL = 0.3
END_ERROR = 0.1
FEWEST_RIGHT, MOST_FALSE_ALARMS = 95, 10
STEP_CODES = ("step_matters", "step_unchecked")

# A fact that is this close to holding is not called false.
_LOGLIK_MARGIN = 0.5
_MODE_GAP = 6 + 2
_CORRELATION = 0.95 - 0.05

_TEXTS_WITHOUT_CODES = {
    "lies on the bound": "on_bound",
    "are about equally good": "not_identified",
    "is open: the data set no limit": "interval_open_data",
    "Independent starts do not agree": "starts_disagree",
    "A profile beat the search": "profile_beat_search",
    "very surprising": "surprising_rows",
    "standard error is": "imprecise",
    "gave a likelihood of 0": "collapse",
    "The profile of": "profile_lacks_points",
}


def code_of(text):
    """For a release whose warnings have no codes."""
    return next((code for words, code in _TEXTS_WITHOUT_CODES.items() if words in text), "other")


def is_true_fact(code, text, exact):
    """Of one of the parameters that the text names, or of any if it names none."""
    names = [name for name in exact["drops"] if re.search(rf"\b{name}\b", text)] or list(exact["drops"])
    if code == "on_bound":
        return any(min(exact["drops"][name]) <= _LOGLIK_MARGIN for name in names)
    if code == "several_modes":
        return exact["second_mode_gap"] is not None and exact["second_mode_gap"] <= _MODE_GAP
    if code == "not_identified":
        return bool(exact["flat"]) or exact["correlation"] >= _CORRELATION
    if code in ("interval_open_data", "interval_open_range"):
        sides = [side for side, word in enumerate(("lower", "upper")) if f"{word} end" in text] or [0, 1]
        return any(exact["drops"][name][side] <= CUTOFF + _LOGLIK_MARGIN for name in names for side in sides)
    if code == "interval_on_bound":
        (bounded,), ends = re.findall(r" of (\w+), and not", text), re.findall(r"(lower|upper) end for (\w+)", text)
        return all(bounded in exact["bounded_at_ends"][name][word == "upper"] for word, name in ends)
    return False


def _ends(problem, exact, intervals):
    for name, limits in problem.estimate.items():
        wanted = exact["intervals"][name]
        width = wanted[1] - wanted[0]
        for side, label in enumerate(("low", "high")):
            end = {"name": name, "side": label, "exact": wanted[side], "exact_open": exact["open"][name][side]}
            if name not in intervals:
                yield end | {"reported": "missing", "error": None, "right": False}
                continue
            reported = intervals[name][side]
            miss = (limits[side] if reported is None else reported) - wanted[side]
            error = miss / width if width else None
            yield end | {"reported": reported, "error": error, "right": bool(abs(miss) <= END_ERROR * width)}


def judge(problem, exact, estimates, loglik, intervals, warnings, codes=None):
    """The verdict is right, false_alarm (right, but for a warning), warned (wrong, and says so) or silent (wrong)."""
    codes = [code_of(text) for text in warnings] if codes is None else codes
    reached = problem.loglik(estimates)
    shortfall, ends = exact["loglik"] - reached, list(_ends(problem, exact, intervals))
    alarms = [
        code
        for code, text in zip(codes, warnings, strict=True)
        if code not in STEP_CODES and not is_true_fact(code, text, exact)
    ]
    if shortfall <= SHORTFALL and all(end["right"] for end in ends):
        verdict = "false_alarm" if alarms else "right"
    else:
        verdict = "warned" if alarms else "silent"
    return {
        "verdict": verdict,
        "shortfall": shortfall,
        "above_exact_maximum": shortfall < -0.01,
        "loglik_error": None if loglik is None else loglik - reached,
        "estimates": estimates,
        "ends": ends,
        "warnings": list(warnings),
        "codes": list(codes),
        "alarms": alarms,
    }


def failure(error):
    """An exception is a wrong answer that carries a warning."""
    return {
        "verdict": "warned",
        "shortfall": None,
        "above_exact_maximum": False,
        "loglik_error": None,
        "ends": [],
        "warnings": [f"{type(error).__name__}: {error}"],
        "codes": ["exception"],
        "alarms": ["exception"],
    }


def totals(records):
    verdicts = Counter(record["verdict"] for record in records)
    return {
        "problems": len(records),
        "right": verdicts["right"] + verdicts["false_alarm"],
        "false_alarms": verdicts["false_alarm"],
        "wrong_and_warned": verdicts["warned"],
        "wrong_and_silent": verdicts["silent"],
        "maximum_reached": sum(each["shortfall"] is not None and each["shortfall"] <= SHORTFALL for each in records),
        **{code: sum(code in record["codes"] for record in records) for code in (*STEP_CODES, "exception")},
        "above_exact_maximum": [record["number"] for record in records if record["above_exact_maximum"]],
    }


def meets_requirement(total):
    return (
        total["right"] >= FEWEST_RIGHT
        and total["false_alarms"] <= MOST_FALSE_ALARMS
        and not total["wrong_and_silent"]
        and not total["above_exact_maximum"]
    )
