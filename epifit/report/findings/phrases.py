"""The parts of a sentence: what a quantity is called, its value with its unit, and its interval as it truly is."""

import math
import re
from collections.abc import Callable, Sequence

from epifit.descriptions import split_name
from epifit.report.display import Display, number
from epifit.storage.folder import Stored

Ends = Sequence[float | None]

REPRODUCTION = "A reproduction number is the mean number of people that one case infects."

_REPRODUCTION = re.compile(r"R0(_\w+)?|Rt")
_IN_PERCENT = ("share", "detection", "reduction")
_DEFAULT_LABELS = {"R0": "basic reproduction number", "Rt": "effective reproduction number"}


def is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def beside(value: float, *marks: float, digits: int = 3) -> str:
    """With enough digits not to be mistaken for a mark that the sentence sets it against."""
    while digits < 17 and any(value != mark and number(value, digits) == number(mark, digits) for mark in marks):
        digits += 1
    return number(value, digits)


def percent(share: float, digits: int = 2) -> str:
    return f"{beside(100 * share, 0, 100, digits=digits)}%"


def span(ends: Ends, word: Callable[[float], str]) -> str:
    low, high = (word(end) if end is not None and is_known(end) else None for end in ends)
    if low is not None and high is not None:
        return f"{low} to {high}"
    if low is None and high is None:
        return "open at both ends"
    return f"from {low}, with an open upper end" if high is None else f"up to {high}, with an open lower end"


def side_of(ends: Ends | None, mark: float) -> int | None:
    """1 if the whole interval lies above the mark, -1 if below, 0 if it holds the mark, and None without one."""
    if ends is None:
        return None
    low, high = ends
    return 1 if low is not None and low > mark else -1 if high is not None and high < mark else 0


def against_one(ends: Ends | None) -> str:
    """What the interval of a reproduction number says."""
    return {
        1: " The whole interval is above 1, the threshold for an outbreak to grow.",
        -1: " The whole interval is below 1, the threshold for an outbreak to grow.",
        0: " The interval includes 1, so it leaves open whether that is enough for an outbreak to grow.",
        None: "",
    }[side_of(ends, 1)]


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


class Phrases:
    """Of the job's latest estimate."""

    def __init__(self, stored: Stored, percent_digits: int = 2) -> None:
        self._percent_digits = percent_digits
        summary = self.summary = stored.summary
        self.stored, self.display = stored, Display(summary)
        self.structure = summary.get("structure", {})
        self.values = {**summary["estimates"], **summary.get("derived", {})}
        self.is_posterior = bool(summary.get("bayesian"))
        self.is_approximate = self.is_posterior and "stage" in stored.tables.get("posterior_summary", ())

    def ends(self, name: str) -> Ends | None:
        ends: Ends | None = self.summary.get("intervals", {}).get(name)
        return ends

    def is_time(self, name: str) -> bool:
        return name in self.summary.get("time_parameters", ()) or self.role(name) in ("start", "change")

    def is_estimated(self, name: str) -> bool:
        """A quantity that follows from fixed values alone is not."""
        return is_known(self.values.get(name)) and self.structure.get("depends_on", {}).get(name) != []

    def role(self, name: str) -> str | None:
        """The user's or, by its name, that of a reproduction number. R0 may also be the number in R at the start."""
        if role := self.display.described(name).role:
            return role
        is_parameter = name in self.summary["estimates"]
        may_be_a_count = is_parameter and name in self.structure.get("initial", [name])
        return "reproduction" if _REPRODUCTION.fullmatch(split_name(name)[0]) and not may_be_a_count else None

    def called(self, name: str, *, opens: bool = False, whole: bool = False) -> str:
        """With an article, unless it has only its name. `whole` leaves out its stratum or unit."""
        bare, places = split_name(name)
        label = self.display.described(bare if whole else name).label
        if label is None and self.role(name) == "reproduction":
            label = _DEFAULT_LABELS.get(bare, f"reproduction number {bare}")
            label += f" ({', '.join(places)})" * bool(places and not whole)
        if label is None:
            return bare if whole else name
        return f"{'The' if opens else 'the'} {re.sub('^[Tt]he ', '', label)}"

    def number(self, name: str, value: float) -> str:
        if self.is_time(name):
            return self.display.when(value)
        role = self.role(name)
        if role in _IN_PERCENT:
            return percent(value, self._percent_digits)
        return beside(value, 1) if role in ("reproduction", "ratio") else number(value)

    def amount(self, name: str, value: float) -> str:
        unit = "" if self.is_time(name) or self.role(name) in _IN_PERCENT else self.display.unit(name)
        return f"{self.number(name, value)} {unit}".rstrip()

    def interval_kind(self, name: str) -> str:
        if self.is_posterior:
            return f"{'approximate ' * self.is_approximate}95% credible interval"
        profile = self.summary.get("profile", {})
        is_joint = profile.get("methods", {}).get(name) == "joint"
        return f"{100 * profile.get('level', 0.95):g}% {'joint ' * is_joint}confidence interval"

    def interval(self, name: str) -> str:
        if (ends := self.ends(name)) is None:
            return "no interval"
        return f"{self.interval_kind(name)} {span(ends, lambda end: self.number(name, end))}"

    def estimate(self, name: str) -> str:
        """As in "1.9 per day (95% confidence interval 1.6 to 2.3)"."""
        return f"{self.amount(name, self.values[name])} ({self.interval(name)})"
