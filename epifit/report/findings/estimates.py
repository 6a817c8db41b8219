"""A sentence for each estimate that a reader can place: by its role, by being a time, or by its label."""

from collections import defaultdict

from epifit.descriptions import split_name
from epifit.report.findings.changes import change_findings
from epifit.report.findings.phrases import REPRODUCTION, Phrases, against_one, listed, percent, side_of, span
from epifit.report.parts import Finding, Topic

MOST_ALIKE = 3
"""More strata or units than this share one sentence."""
_MOST_OTHERS = 5
_TOPICS: dict[str | None, Topic] = {
    "reproduction": "spread",
    "growth": "spread",
    "change": "change",
    "reduction": "change",
    "start": "history",
    "detection": "missed",
}
_MARKS = {"reproduction": 1, "ratio": 1, "growth": 0, "reduction": 0}


def estimate_findings(phrases: Phrases) -> list[Finding]:
    changes = change_findings(phrases)
    said = {name for each in changes for name in each.about}
    times = {each["time"] for each in phrases.structure.get("changes", ())}
    families = defaultdict(list)
    for name in phrases.values:
        if phrases.is_estimated(name) and (name not in said or name in times or phrases.role(name) == "reproduction"):
            families[split_name(name)[0], phrases.role(name)].append(name)

    placed, labelled, unlabelled = [], [], []
    for (_, role), names in families.items():
        topic = _TOPICS.get(role, "estimates")
        if role is None and phrases.is_time(names[0]):
            topic = "change" if names[0] in times else "history"
        if role == "technical":
            continue
        own = [_of_one(phrases, name, topic) for name in names] if len(names) <= MOST_ALIKE else []
        own = own or [_of_many(phrases, names, topic)]
        if topic != "estimates":
            placed += own
        elif phrases.display.described(names[0]).label:
            labelled += own
        else:
            unlabelled += own
    # A bare symbol tells a reader nothing, but is better than an empty page.
    others = labelled or ([] if placed or changes else unlabelled)
    if (left := len(others) - _MOST_OTHERS) > 1:
        others = [*others[:_MOST_OTHERS], Finding("estimates", f"The table of estimates has {left:,} more.")]
    return placed + changes + others


def _of_one(phrases: Phrases, name: str, topic: Topic) -> Finding:
    role, ends = phrases.role(name), phrases.ends(name)
    text = f"{phrases.called(name, opens=True)} is estimated at {phrases.estimate(name)}."
    if role == "reproduction":
        return Finding(topic, text + against_one(ends), caveat=REPRODUCTION, about=(name,))
    if role in _MARKS and (side := side_of(ends, mark := _MARKS[role])) is not None:
        text += f" The {['interval includes', 'whole interval is above', 'whole interval is below'][side]} {mark}."
    if role == "detection" and all(
        0 <= each <= 1 for each in (phrases.values[name], *(ends or ())) if each is not None
    ):
        missed = [None if end is None else 1 - end for end in reversed(ends or ())]
        text += (
            f" That leaves {percent(1 - phrases.values[name])}{f' ({span(missed, percent)})' if ends else ''} missed."
        )
    return Finding(topic, text, about=(name,))


def _of_many(phrases: Phrases, names: list[str], topic: Topic) -> Finding:
    def at(name: str) -> str:
        place = ", ".join(split_name(name)[1])
        return f"{phrases.amount(name, phrases.values[name])} ({place}; {phrases.interval(name)})"

    least, most = min(names, key=phrases.values.__getitem__), max(names, key=phrases.values.__getitem__)
    subject = phrases.called(names[0], opens=True, whole=True)
    text = f"{subject} has {len(names):,} estimates, from {at(least)} to {at(most)}."
    role = phrases.role(names[0])
    if role in _MARKS:
        text += counted_sides([side_of(phrases.ends(name), _MARKS[role]) for name in names], _MARKS[role])
    return Finding(topic, text, caveat=REPRODUCTION * (role == "reproduction"), about=tuple(names))


def counted_sides(sides: list[int | None], mark: float) -> str:
    words = {1: f"wholly above {mark}", -1: f"wholly below {mark}", 0: f"on both sides of {mark}", None: "missing"}
    counts = [f"{text} for {sides.count(side):,}" for side, text in words.items() if side in sides]
    return f" The interval is {listed(counts)}." if set(sides) != {None} else ""
