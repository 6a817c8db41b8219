"""Two parameters, of which one acts until a time and the other since.

Which is the higher is said only from an interval for their contrast. Their own intervals cannot show it, since their
errors go together.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.descriptions import split_name
from epifit.language.names import free_name
from epifit.report.display import number
from epifit.report.findings.phrases import Ends, Phrases, beside, is_known, listed, percent, side_of, span
from epifit.report.parts import Finding

_MOST_ALIKE = 3
_NO_CAUSE = "A change at that time does not show what caused it."
# From each form of derived quantity to after / before, or to after - before; and whether that swaps the ends.
_CONVERSIONS: dict[str, tuple[Callable[[float], float | None], bool]] = {
    "ratio": (lambda value: value, False),
    "reduction": (lambda value: 1 - value, True),
    "inverse": (lambda value: 1 / value if value > 0 else None, True),
    "difference": (lambda value: value, False),
    "drop": (lambda value: -value, True),
}
_DIFFERENCES = ("difference", "drop")

Change = Mapping[str, Any]


@dataclass(frozen=True)
class Contrast:
    """After over before, or after less before."""

    is_ratio: bool
    value: float
    ends: Ends
    kind: str
    is_median: bool = False

    @property
    def side(self) -> int | None:
        return side_of(self.ends, float(self.is_ratio))


def change_findings(phrases: Phrases) -> list[Finding]:
    families, known = defaultdict(list), {*phrases.values, *phrases.summary.get("fixed", ())}
    for change in phrases.structure.get("changes", ()):
        names = change["before"], change["after"]
        if not known >= {*names, *[change["time"]] * isinstance(change["time"], str)}:
            continue
        if len({phrases.display.unit(name) for name in names}) == 1 and "technical" not in map(phrases.role, names):
            families[tuple(split_name(name)[0] for name in names)].append(change)
    found = []
    for changes in families.values():
        found += (
            [_of_one(phrases, each) for each in changes] if len(changes) <= _MOST_ALIKE else _of_many(phrases, changes)
        )
    return found


def contrast_of(phrases: Phrases, change: Change) -> Contrast | None:
    if phrases.is_posterior:
        return _from_draws(phrases, change)
    for name, form in change["contrasts"].items():
        is_ratio, (convert, swaps) = form not in _DIFFERENCES, _CONVERSIONS[form]
        ends, value = phrases.ends(name), phrases.values.get(name)
        if ends is None or not is_known(value) or (is_ratio and change["is_signed"]):
            continue
        low, high = (None if end is None else convert(end) for end in (reversed(ends) if swaps else ends))
        if (centre := convert(phrases.values[name])) is not None:
            return Contrast(is_ratio, centre, (low, high), phrases.interval_kind(name))
    return None


def _from_draws(phrases: Phrases, change: Change) -> Contrast | None:
    """The median, since a ratio's mean may owe everything to a few draws."""
    sample, known = phrases.stored.tables.get("posterior"), phrases.summary.get("fixed", {})
    if sample is None:
        return None
    before, after = (
        np.full(len(sample), known[name]) if name in known else sample[name].to_numpy(float)
        for name in (change["before"], change["after"])
    )
    is_ratio = not change["is_signed"] and bool((before > 0).all())
    values = after / before if is_ratio else after - before
    weights = np.asarray(sample.get(free_name("weight", phrases.values), np.ones(len(sample))), float)
    order = np.argsort(values)
    places = np.searchsorted(np.cumsum(weights[order]), np.array([0.025, 0.5, 0.975]) * weights.sum())
    low, median, high = map(float, values[order][places])
    return Contrast(is_ratio, median, (low, high), phrases.interval_kind(change["after"]), is_median=True)


def _when(phrases: Phrases, time: str | float) -> tuple[str, str]:
    """The time as it opens a sentence, and what is to be said of it."""
    if isinstance(time, str) and time in phrases.values:
        return f"Around {phrases.display.when(phrases.values[time])}", ""
    value = phrases.summary["fixed"][time] if isinstance(time, str) else time
    word = "On" if phrases.display.origin or phrases.display.calendar.unit == "day" else "At"
    return f"{word} {phrases.display.when(value)}", "The time of the change was given, and not estimated. "


def _of_one(phrases: Phrases, change: Change) -> Finding:
    def worded(name: str) -> str:
        if name in phrases.values:
            return f"{phrases.called(name)}, estimated at {phrases.estimate(name)}"
        return f"{phrases.called(name)}, fixed at {phrases.amount(name, phrases.summary['fixed'][name])}"

    before, after = change["before"], change["after"]
    (when, given), contrast = _when(phrases, change["time"]), contrast_of(phrases, change)
    text = f"{when} the model switches from {worded(before)}, to {worded(after)}. "
    if contrast is None:
        what = "difference" if change["is_signed"] else "ratio"
        text += f"Their {what} has no interval, so whether they differ is not judged."
        forms = _DIFFERENCES if change["is_signed"] else _CONVERSIONS
        if derived := [name for name, form in change["contrasts"].items() if form in forms]:
            remedy = f"To judge the change, profile {derived[0]}."
        else:
            remedy = (
                f"To judge the change, derive {after} {'-' if change['is_signed'] else '/'} {before} and profile it."
            )
        return Finding("change", text, caveat=given + remedy, about=(before, after, *change["contrasts"]))
    text += _verdict(contrast, phrases.display.unit(after))
    caveat = given + _NO_CAUSE * bool(contrast.side)
    return Finding("change", text, caveat=caveat.strip(), about=(before, after, *change["contrasts"]))


def _verdict(contrast: Contrast, unit: str) -> str:
    value, ends, kind = contrast.value, contrast.ends, "median; " * contrast.is_median + contrast.kind
    if contrast.is_ratio and contrast.side == -1:
        lower_by = [None if end is None else 1 - end for end in reversed(ends)]
        return f"That is a fall of {percent(1 - value)} ({kind} {span(lower_by, percent)})."
    if contrast.is_ratio:
        size = f"{beside(value, 1)} times the first ({kind} {span(ends, lambda end: beside(end, 1))})"
    else:
        size = f"{f'{value:+.3g} {unit}'.strip()} from the first ({kind} {span(ends, number)})"
    if contrast.side:
        return f"That is a {'rise' if contrast.side == 1 else 'fall'}: the second is {size}."
    return f"The second is {size}, so the data leave open whether there was any change."


def _of_many(phrases: Phrases, changes: list[Change]) -> list[Finding]:
    contrasts = [contrast_of(phrases, each) for each in changes]
    sides = [each.side if each else None for each in contrasts]
    words = {-1: "a fall", 1: "a rise", 0: "no clear change", None: "nothing, for want of one,"}
    counts = listed([f"{text} in {sides.count(side):,}" for side, text in words.items() if side in sides])
    before, after = (phrases.called(changes[0][key], whole=True) for key in ("before", "after"))
    text = f"The model switches from {before} to {after} in {len(changes):,} groups. "
    if judged := [each for each in contrasts if each]:
        text += f"The {judged[0].kind} of the contrast shows {counts}."
    else:
        text += "Their ratios have no intervals, so whether they differ is not judged."
    about = tuple(name for each in changes for name in (each["before"], each["after"], *each["contrasts"]))
    return [Finding("change", text, caveat=_NO_CAUSE * bool({1, -1} & set(sides)), about=about)]
