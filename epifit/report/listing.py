"""The report's tables of estimates and of fixed values."""

from dataclasses import dataclass

from epifit.report.doubts.marks import Doubt, Marks
from epifit.report.findings.phrases import Phrases, is_known


@dataclass(frozen=True)
class Row:
    label: str
    name: str
    value: str
    interval: str = ""
    doubts: tuple[Doubt, ...] = ()


def estimate_rows(phrases: Phrases, marks: Marks) -> list[Row]:
    rows = []
    for name, value in phrases.values.items():
        ends = [phrases.number(name, end) if end is not None else "open" for end in phrases.ends(name) or ()]
        is_given = is_known(value) and not phrases.is_estimated(name)
        interval = "from fixed values" if is_given else " to ".join(ends)
        doubts = () if is_given else marks.of_estimates([name])
        rows.append(Row(_label(phrases, name), name, _value(phrases, name, value), interval, doubts))
    return rows


def fixed_rows(phrases: Phrases) -> list[Row]:
    fixed = phrases.summary.get("fixed", {})
    return [Row(_label(phrases, name), name, _value(phrases, name, value)) for name, value in fixed.items()]


def _label(phrases: Phrases, name: str) -> str:
    return "" if (called := phrases.called(name)) == name else called.removeprefix("the ")


def _value(phrases: Phrases, name: str, value: float | None) -> str:
    return phrases.amount(name, value) if value is not None and is_known(value) else "\u2013"
