"""Matches a job's warnings to its estimates, sections and sentences."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from epifit.cautions import Caution, read_cautions
from epifit.descriptions import split_name
from epifit.report.doubts.codes import KINDS, PARTS, STEPS, UNKNOWN, Kind
from epifit.report.findings.phrases import Phrases, listed
from epifit.report.parts import Finding
from epifit.report.placing import bases_of

_MOST_NAMED = 2
_OF_A_PART = re.compile(rf"({'|'.join(PARTS)})(['\"]).*?\2: ")
_OF_THE_MEANS = "At the posterior means: "
_CUT_SHORT = re.compile(r"\band [\d,]+ more\b")


@dataclass(frozen=True)
class Doubt:
    """`warning` is a place in the job's list of warnings, from 0."""

    reason: str
    code: str
    warning: int


@dataclass(frozen=True)
class _Read:
    """A warning as it bears on this job. `names` is None if it spares no quantity."""

    doubt: Doubt
    kind: Kind
    names: frozenset[str] | None = None
    is_placed: bool = False
    """It is known which sections it came from."""


def distinct(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Each reason once, with its first warning."""
    first: dict[str, Doubt] = {}
    for each in doubts:
        first.setdefault(each.reason, each)
    return tuple(first.values())


class Marks:
    """`claimed` holds the codes that a study has named as its own, which counts where a code is not classified."""

    def __init__(self, phrases: Phrases, claimed: Collection[str] = ()) -> None:
        self._phrases, self._summary, self._claimed = phrases, phrases.summary, claimed
        self._known = [*phrases.values, *self._summary.get("fixed", ())]
        cautions, steps = read_cautions(self._summary), dict(enumerate(self._summary.get("warning_steps", ())))
        read = [self._read(index, each, steps.get(index, [])) for index, each in enumerate(cautions)]
        # Those about one result come first: the others stand beside every result.
        self._warnings = sorted(read, key=lambda each: each.kind.on is not None and each.names is None)

    def of_estimates(self, names: Collection[str]) -> tuple[Doubt, ...]:
        bases = bases_of(None, self._summary)
        return distinct(
            each.doubt
            for each in self._warnings
            if each.kind.on in bases and any(self._reaches(each, name) for name in names)
        )

    def of_section(self, key: str, *, carried: bool = True) -> tuple[Doubt, ...]:
        return distinct(each.doubt for each in self._warnings if self._bears_on(each, key, carried))

    def of_finding(self, key: str, finding: Finding, others: Iterable[Finding]) -> tuple[Doubt, ...]:
        """A warning that some of a section's sentences name spares the rest. A check of the fit is not in its doubt."""
        spared = {code for each in others for code in each.doubted_by}

        def bears(read: _Read) -> bool:
            if read.doubt.code in finding.doubted_by:
                return bool(read.doubt.reason) and (key in read.kind.sections or not read.is_placed)
            if key in read.kind.sections and (read.kind.is_selective or read.doubt.code in spared):
                return False
            # A backtest tests the model, but on the same data as any other result.
            return self._bears_on(read, key, finding.topic != "trust" or (key, read.kind.on) == ("backtest", "data"))

        return distinct(each.doubt for each in self._warnings if bears(each))

    def _bears_on(self, read: _Read, key: str, carried: bool) -> bool:
        kind = read.kind
        return key in kind.sections or (carried and kind.spreads and kind.on in bases_of(key, self._summary))

    def _reaches(self, read: _Read, name: str) -> bool:
        if read.names is None or name in read.names:
            return True
        phrases = self._phrases
        if name in self._summary["estimates"]:
            return False
        # A folder that does not say what a quantity is derived from may have it from any parameter.
        sources = set(phrases.structure.get("depends_on", {}).get(name, self._summary["estimates"]))
        ends = phrases.ends(name)
        if read.kind.of_interval:  # it has that interval only if it was not profiled itself
            is_profiled = name in self._summary.get("profile", {}).get("ends", ())
            return ends is not None and not is_profiled and bool(sources & read.names)
        # The data may fix a combination of parameters that they cannot tell apart.
        is_fixed = read.doubt.code == "not_identified" and not phrases.is_posterior and ends and None not in ends
        return bool(sources & read.names) and not is_fixed

    def _read(self, index: int, warning: Caution, steps: list[str]) -> _Read:
        kind = KINDS.get(warning.code, Kind(UNKNOWN.reason) if warning.code in self._claimed else UNKNOWN)
        if warning.startswith(_OF_THE_MEANS):  # only that one likelihood is in doubt
            kind = Kind()
        if (part := _OF_A_PART.match(warning)) and kind.on:
            reason = f"in one {part[1].strip().lower()}, {kind.reason.format('a parameter')}"
            return _Read(Doubt(reason, warning.code, index), Kind(reason, sections=(PARTS[part[1]],)), is_placed=True)
        if kind.reason and steps and STEPS.keys() >= set(steps):
            own = Kind(kind.reason, sections=tuple(map(STEPS.__getitem__, steps)), is_selective=kind.is_selective)
            return _Read(Doubt(kind.reason.format("a parameter"), warning.code, index), own, is_placed=True)
        names = self._names(warning, kind)
        called = [self._phrases.called(name) for name in (names or [])[:_MOST_NAMED]]
        if names and len(names) > _MOST_NAMED:
            called = [called[0], f"{len(names) - 1:,} more"]
        reason = kind.reason.format(listed(called) or "a parameter")
        return _Read(Doubt(reason, warning.code, index), kind, frozenset(names) if names else None)

    def _names(self, warning: Caution, kind: Kind) -> list[str] | None:
        """None if the text names none that can be found, or not all: it then bears on every estimate."""
        if kind.names is None:
            return None
        text = " ".join(" ".join(filter(None, found.groups())) for found in re.finditer(kind.names, warning))
        if warning.code == "reported_unknown":  # `epifit new` writes both the warning and these names
            text = "reported, initial_infections"
        if _CUT_SHORT.search(text):
            return None
        is_partial = "..." in text

        def is_named(name: str) -> bool:
            sought = split_name(name)[0] if is_partial else name
            return sought in text and re.search(rf"(?<![\w\[]){re.escape(sought)}(?![\w\[\]])", text) is not None

        return [name for name in self._known if is_named(name)] or None
