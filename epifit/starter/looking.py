"""Reads a table as a job would, and gathers the keys of [data] that it turns out to need."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from epifit.data.calendars.weeks import DESCRIBED
from epifit.data.section import DataSection
from epifit.data.timeline import Timeline, open_timed, read_timeline
from epifit.data.times.finding import find_time_column
from epifit.errors import Ambiguous, Answer
from epifit.job.keys import set_key
from epifit.settings import validated
from epifit.starter.changes import job_time, time_text
from epifit.starter.draft import Draft
from epifit.starter.questions import Option, Questions, set_flags

_SPACINGS: dict[float, str] = {1: "daily", 7: "weekly"}


class Look:
    def __init__(self, file: Path, given: Mapping[str, Any], questions: Questions, draft: Draft) -> None:
        self.file, self.questions, self.draft = file, questions, draft
        self.keys: dict[str, Any] = {}
        for key, value in given.items():
            set_key(self.keys, key, copy.deepcopy(value))
        draft.put_all("data", self.keys)
        self.table = self._settled(lambda: open_timed(self.section))

    @property
    def section(self) -> DataSection:
        return validated(DataSection, self.keys | {"file": self.file.absolute()}, "epifit new: data")

    def add(self, keys: Mapping[str, Any], comment: str) -> None:
        self.keys |= keys
        self.draft.put_all("data", dict(keys), comment)

    def map_columns(self, headers: Mapping[str, str]) -> None:
        if renamed := {name: header for name, header in headers.items() if name != header}:
            self.add({"columns": self.keys.get("columns", {}) | renamed}, "the model's name = the table's header")

    def choose(self, finding: str, answers: Sequence[Answer]) -> None:
        answer = answers[self.questions.choice(finding, [Option(a.meaning, set_flags(a.keys)) for a in answers])]
        self.add(answer.keys, answer.meaning)

    def timeline(self, columns: Sequence[str], counted: Collection[str], step: float | None = None) -> Timeline:
        """States in the job what it assumes of the calendar. With a `step`, the columns are covariates."""

        def read() -> Timeline:
            section, covariates = self.section, columns if step else ()
            self.table = open_timed(section, columns)
            return read_timeline(self.table, section, step, int(not step), "day", columns, counted, covariates)

        line = self._settled(read)
        if line.whole.described == "plain numbers":
            answers = [Answer(f"it counts {unit}s", {"time_unit": unit}) for unit in ("day", "week", "month")]
            self.choose(f"The numbers in {line.table.header_of(line.whole.column)!r} have no unit.", answers)
            line = self._settled(read)
        if assumed := {key: value for key, value in line.whole.assumed.items() if key not in self.keys}:
            self._assume(assumed, line)
            line = self._settled(read)
        self._describe(line)
        return line

    def _assume(self, keys: Mapping[str, Any], line: Timeline) -> None:
        for key, value in keys.items():
            meaning = {
                "dated_by": f"each date is the {'first' if value == 'start' else 'last'} day of its row's period",
                "time_unit": f"the table's times count {value}s; plain numbers in the job and the results are days",
                "weeks": f"the weeks are {DESCRIBED.get(value)}",
            }[key]
            self.add({key: value}, f"assumed: {meaning}")
            self.draft.assumed.append(f"{meaning[0].upper()}{meaning[1:]}. data.{key} sets this.")

    def _settled[T](self, read: Callable[[], T]) -> T:
        while True:
            try:
                return read()
            except Ambiguous as doubt:
                before = copy.deepcopy(self.keys)
                if doubt.answers and self._is_evident(doubt.answers):
                    self.add(doubt.answers[0].keys, f"assumed: {doubt.answers[0].meaning}")
                    key = next(iter(doubt.answers[0].keys))
                    self.draft.assumed.append(
                        f"How to read the rows: {doubt.answers[0].meaning}. data.{key} sets this."
                    )
                elif any(_is_placeholder(each) for each in doubt.answers):
                    raise  # the user must supply a value, not pick one
                elif doubt.answers:
                    self.choose(doubt.finding, doubt.answers)
                if self.keys == before:
                    raise

    def _is_evident(self, answers: Sequence[Answer]) -> bool:
        """The reader offers a sum first only over strata such as age and sex."""
        keys = answers[0].keys
        if "count" in keys:
            return self.has_repeated_times() and not any("year" in each.keys for each in answers)
        return "sum_over" in keys or (len(answers) == 1 and bool({"across", "names_from"} & keys.keys()))

    def time_column(self) -> str | None:
        return self._settled(lambda: self.section.time or find_time_column(self.table))

    def has_repeated_times(self) -> bool:
        column = self.time_column()
        return column is not None and len(set(times := self.table.raw(column))) < len(times)

    def _describe(self, line: Timeline) -> None:
        header, (first, last) = line.table.header_of(line.whole.column), line.times[[0, -1]]
        spacing = _SPACINGS.get(line.step, f"{line.spacing}{' days' * (not line.spacing.months)} apart")
        span = " to ".join(time_text(line, time) for time in (first, last))
        self.draft.found |= {
            "Table": f"{line.table.label}: {len(line.times):,} times, {spacing}",
            "Time": f"column {header!r}, {line.whole.described}: {span}",
        }
        self.draft.facts |= {
            "time_column": header,
            "calendar": line.whole.described,
            "from": job_time(line, first),
            "to": job_time(line, last),
            "rows": len(line.times),
            "step_days": line.step,
        }


def _is_placeholder(answer: Answer) -> bool:
    """Such an answer shows only the form of its line: the year or the zone in it is made up."""
    return "year" in answer.keys or answer.keys.get("time_zone", "UTC") != "UTC"
