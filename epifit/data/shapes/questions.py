"""Works out what a table with several rows for a time, or without the model's column, could be, and asks."""

from collections.abc import Collection, Sequence

import numpy as np

from epifit.data.asking import ask
from epifit.data.calendars.words import words_of
from epifit.data.furniture import is_total
from epifit.data.labels import plain
from epifit.data.section import DataSection, TimedTable
from epifit.data.shapes.long import first_repeat, is_all_ones
from epifit.data.shapes.strata import codes
from epifit.data.shapes.wide import across_keys, time_headers
from epifit.data.tables import Table
from epifit.errors import Answer, InputError, suggest

_STRATA = "age ages agegroup alter altersgruppe edad eta leeftijd sex sexe sexo sesso gender geschlecht"
_SAMPLE = 50_000


def without_times(table: Table, section: TimedTable, columns: Sequence[str]) -> InputError:
    if len(time_headers(table)) < 3:
        return InputError(
            f"{table.label} has no column of dates or times. Name it with {section.key('time')}: {table.header}."
        )
    name = columns[0] if len(columns) == 1 else "value" if columns else "cases"
    return ask(section, f"The times of {table.label} run across its header.", across_keys(table, name))


def without_column(table: Table, section: TimedTable, name: str, timing: Collection[str]) -> InputError | None:
    """For a table that has a row for each time. None unless it could be a line list."""
    if not isinstance(section, DataSection) or name in section.columns or section.count or section.sum_over:
        return None
    others = table.other_headers(timing)
    if any(table.holds_numbers(header) and not _is_identifier(table, header) for header in others):
        return None
    finding = f"{table.label} has no column {name!r}. {suggest(name, filter(None, table.header))}"
    return ask(section, finding, _line_list(name), f"The setting data.columns.{name} can name the header to use.")


def _is_identifier(table: Table, header: str) -> bool:
    return len(set(table.raw(header))) == len(table) and bool({"id", "case", "patient", "no"} & set(words_of(header)))


def _line_list(name: str) -> list[Answer]:
    return [
        Answer("each row is a case, to be counted by day", {"count": name}),
        Answer("to be counted by week", {"count": name, "count_by": "week"}),
    ]


def about_repeats(
    table: Table, section: TimedTable, times: np.ndarray, timing: Sequence[str], columns: Sequence[str]
) -> InputError | None:
    """None if each time has one row. `timing` holds the column of times, and any that complete it."""
    if (repeat := first_repeat(times)) is None:
        return None
    (row, earlier), column = repeat, timing[0]
    finding = table.error(row, f"{table.raw(column)[row]} is repeated from row {table.row_number(earlier)}", column)
    rows = np.sort(np.argsort(times, kind="stable")[:_SAMPLE])
    sample, time = table.keep(rows), np.unique(times[rows], return_inverse=True)[1]
    others = [h for h in sample.other_headers([*timing, *columns]) if table.header.count(h) == 1]
    absent = [name for name in columns if name not in table]
    answers = (
        _group_answers(sample, section, groups, others, absent) if (groups := _groups(sample, time, others)) else []
    )
    counted = absent or [name for name in columns if is_all_ones(table, name)]
    if not answers and (counted or not columns) and isinstance(section, DataSection):
        answers = _line_list(next(iter(counted), "cases"))
    if (np.diff(times) < 0).sum() * 4 < len(times) and _start_again(table, timing, times):
        answers.append(Answer("they run over several years, of which give the first", {"year": 2020}))
    panel = f'To fit each {groups[0]!r} as a unit of its own, set by = "{groups[0]}" under [panel].' if groups else ""
    return ask(section, finding, answers, panel) if answers else finding


def _start_again(table: Table, timing: Sequence[str], times: np.ndarray) -> bool:
    """Whether they are weeks or months without a year that come round to 1 again."""
    if len(timing) > 1 or not table.holds_numbers(timing[0]) or times.min() <= 0:
        return False
    return round(times.max() / times.min(), 6) in (12, 52, 53) and bool((np.diff(times) < 0).any())


def _groups(table: Table, time: np.ndarray, others: Sequence[str]) -> list[str]:
    """The fewest columns of recurring labels that tell the rows of a time apart."""
    coded = {name: codes(table, [name]) for name in others}
    recurring = [name for name, (_, labels) in coded.items() if 1 < len(labels) <= len(table) / 2]

    def tell_apart(names: Sequence[str]) -> bool:
        keys = np.column_stack([time, *(coded[name][0] for name in names)])
        groups = len(np.unique(keys[:, 1:], axis=0))
        # In a line list, a few columns tell cases apart by chance, but most of their combinations never occur.
        return len(np.unique(keys, axis=0)) == len(table) and len(table) >= 0.2 * groups * (time.max() + 1)

    kept = [name for name in recurring if not table.holds_numbers(name)]
    if not (kept and tell_apart(kept)):
        numeric = sorted(set(recurring) - set(kept), key=lambda name: (len(coded[name][1]), name))
        kept = next(([*kept, name] for name in numeric if tell_apart([*kept, name])), [])
    for name in kept[::-1]:
        if len(kept) > 1 and tell_apart([each for each in kept if each != name]):
            kept.remove(name)
    return kept


def _group_answers(
    table: Table, section: TimedTable, groups: Sequence[str], others: Sequence[str], absent: Sequence[str]
) -> list[Answer]:
    labels = {name: codes(table, [name])[1] for name in groups}
    values = [name for name in others if name not in groups and table.holds_numbers(name)]
    values = [name for name in values if not _is_identifier(table, name)]
    wanted = {plain(section.columns.get(name, name)) for name in absent}
    naming = next((name for name in groups if wanted.intersection(map(plain, labels[name]))), None)
    if absent and not values:
        return []
    keys = {"names_from": naming, "values_from": section.across or values[-1]} if naming else {}
    if not (rest := [name for name in groups if name != naming]):
        return [Answer(f"{naming!r} says what each value is", keys)]
    named = " and ".join(map(repr, rest))
    picked = {name: next(filter(is_total, labels[name]), labels[name][0]) for name in rest}
    earlier = {name: list(each) if len(each) > 1 else each[0] for name, each in section.where.items()}
    offered = ", ".join(map(repr, labels[rest[0]][:6])) + ", ..." * (len(labels[rest[0]]) > 6)
    answers = [
        Answer(f"add up the rows of every {named}", {"sum_over": rest[0] if len(rest) == 1 else rest} | keys),
        Answer(f"use only the rows of one of {offered}", {"where": earlier | picked} | keys),
    ]
    if any(words_of(name) == words_of("as_of") for name in rest):  # versions of the same counts
        return answers[1:]
    are_strata = all(set(_STRATA.split()).intersection(words_of(name)) for name in rest)
    return answers if are_strata else answers[::-1]
