"""The findings with which the report opens, and which the command line and `Results.findings` give too."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from epifit.cautions import read_cautions
from epifit.report.doubts.marks import Doubt, Marks, distinct
from epifit.report.findings.estimates import estimate_findings
from epifit.report.findings.phrases import Phrases
from epifit.report.findings.trust import trust_findings
from epifit.report.parts import Section, SectionMaker, Topic
from epifit.report.placing import WITHOUT_FINDINGS
from epifit.storage.folder import Stored

QUESTIONS: dict[Topic, str] = {
    "spread": "How fast did it spread?",
    "change": "What changed, and when?",
    "history": "What happened?",
    "missed": "How many were missed?",
    "measures": "What difference do the measures make?",
    "next": "What comes next?",
    "estimates": "What do the estimates say?",
    "trust": "How far can this be trusted?",
}
MOST_SHOWN = 8
"""For each question. The report folds the rest away, and the command line counts them."""
_MOST_REASONS = 5


@dataclass(frozen=True)
class Statement:
    """A finding with the doubts that this job's warnings cast on it. `section` is the key of the one that gave it."""

    topic: Topic
    text: str
    caveat: str = ""
    doubts: tuple[Doubt, ...] = ()
    section: str | None = None

    @property
    def question(self) -> str:
        return QUESTIONS[self.topic]

    def __str__(self) -> str:
        return " ".join(filter(None, [self.text, self.caveat, _worded(self.doubts)]))


def _worded(doubts: Iterable[Doubt], mark: str = "Doubtful") -> str:
    reasons = "; ".join(f"{each.reason} [{each.code}]" for each in doubts)
    return reasons and f"{mark}: {reasons}."


@dataclass(frozen=True)
class Answer:
    """A caveat that several sentences share is given once, after them."""

    question: str
    statements: list[Statement]
    caveats: list[str]


class Opening:
    def __init__(self, stored: Stored, sections: Mapping[str, Section]) -> None:
        phrases = Phrases(stored)
        given = [(key, each) for key, section in sections.items() for each in section.findings]
        self.marks = Marks(phrases, {code for _, each in given for code in each.doubted_by})
        found = [
            Statement(each.topic, each.text, each.caveat, self.marks.of_estimates(each.about))
            for each in (*estimate_findings(phrases), *trust_findings(phrases, [key for key, _ in given]))
        ]
        found += [
            Statement(each.topic, each.text, each.caveat, self.marks.of_finding(key, each, sections[key].findings), key)
            for key, each in given
        ]
        if found:
            found += _about_warnings(stored, found)
        self.statements = sorted(found, key=lambda each: list(QUESTIONS).index(each.topic))

    def answers(self) -> Iterator[Answer]:
        for topic, question in QUESTIONS.items():
            if own := [each for each in self.statements if each.topic == topic]:
                caveats = [each.caveat for each in own]
                yield Answer(
                    question, own, [each for each in dict.fromkeys(caveats) if each and caveats.count(each) > 1]
                )

    def lines(self, width: int = 100) -> Iterator[str]:
        """As plain text."""

        def wrapped(text: str, first: str) -> list[str]:
            wrapper = textwrap.TextWrapper(width, first, "    ", break_long_words=False, break_on_hyphens=False)
            return wrapper.wrap(text)

        for answer in self.answers():
            yield answer.question
            first, *rest = answer.statements
            shared = [doubt for doubt in first.doubts if rest and all(doubt in each.doubts for each in rest)]
            yield from wrapped(_worded(shared, "All of these are doubtful"), "  ")
            for each in answer.statements[:MOST_SHOWN]:
                yield from wrapped(f"{each.text} {each.caveat * (each.caveat not in answer.caveats)}", "  - ")
                yield from wrapped(_worded(doubt for doubt in each.doubts if doubt not in shared), "    ")
            if (more := len(answer.statements) - MOST_SHOWN) > 0:
                yield f"  - And {more:,} more, in the report."
            for caveat in answer.caveats:
                yield from wrapped(caveat, "    ")


def opening_of(stored: Stored, makers: Mapping[str, SectionMaker]) -> Opening:
    """Renders no figure, and makes only the sections that may have findings."""
    present = [key for key in makers if key in stored.tables or key in stored.summary]
    return Opening(stored, {key: makers[key](stored) for key in present if key not in WITHOUT_FINDINGS})


def _about_warnings(stored: Stored, found: list[Statement]) -> list[Statement]:
    count, doubts = len(read_cautions(stored.summary)), distinct(doubt for each in found for doubt in each.doubts)
    if not count:
        return [Statement("trust", "epifit's checks raised no warning. That does not prove the results right.")]
    opening = "There is one warning" if count == 1 else f"There are {count:,} warnings"
    if not doubts:
        text = f"{opening}, which {'marks' if count == 1 else 'mark'} none of these findings as doubtful."
        return [
            Statement("trust", f"{text} Whoever ran the analysis should still read {'it' if count == 1 else 'them'}.")
        ]
    marked = sum(bool(each.doubts) for each in found)
    reasons = "; ".join(each.reason for each in doubts[:_MOST_REASONS]) + "; and more" * (len(doubts) > _MOST_REASONS)
    verb = "is" if marked == 1 else "are"
    return [
        Statement(
            "trust",
            f"{opening}, and {marked if marked > 1 else 'one'} of these findings {verb} marked as doubtful: {reasons}.",
        )
    ]
