"""Finds the column of counts, and settles what they count."""

import re
from dataclasses import dataclass

import numpy as np

from epifit.data.calendars.words import header_unit, is_only_a_unit, words_of
from epifit.data.labels import as_label, plain
from epifit.data.ranges import rough_counts
from epifit.data.timeline import Timeline
from epifit.errors import Answer, InputError
from epifit.starter.changes import job_time, time_text
from epifit.starter.flags import Counted, Flags
from epifit.starter.looking import Look
from epifit.starter.questions import Option, set_flags, shell_word

CASES = "cases"

_NEW = (
    "new newly onset onsets incidence incident admissions calls visits consultations notifications nouveaux neue nuevos"
)
_ILL = "bed beds ill sick active current currently prevalence prevalent occupancy occupied inpatients absent actifs"
_BESIDE_ILL = "in at number of no n people persons patients cases total daily"
_EITHER = "in hospital hospitalised hospitalized icu isolated isolation open ongoing existing outstanding remaining"
_RATE = re.compile(r"%|\b(rates?|percent\w*|taux|tasa|inzidenz)\b|(per|pro|pour|por|/) ?(1[ ,.]?00|10k|million|capita)")
_CASES = "cases cas casos casi falle faelle fallzahl gevallen infections confirmed positives deaths"
_RUNNING = "cumulative cum cumul cumulated cumule kumulativ acumulado acumulados"
_NOT_COUNTS = "id age sex population pop lat latitude lon long longitude zip postcode code fips index unnamed"
_FEWEST_RISING, _MOST_OFFERED = 5, 20


@dataclass(frozen=True)
class Counts:
    """`values` are NaN where a row has none. The model would begin at `start`."""

    line: Timeline
    values: np.ndarray
    counted: Counted

    @property
    def start(self) -> float:
        return float(self.line.begins[0]) if self.line.start is None else self.line.start


def _says(header: str, words: str) -> bool:
    return bool(set(words.split()).intersection(words_of(header)))


def read_counts(look: Look, flags: Flags) -> Counts:
    header = flags.column or _find_column(look)
    if header and not flags.counts and _RATE.search(header.lower().replace("_", " ")):
        raise InputError(
            f"By its header, {header!r} is a rate, but the model needs numbers of people. Name their column with "
            "--column; or, if these are such numbers, give --counts new or --counts ill."
        )
    if header:
        look.map_columns({CASES: header})
        if plain(header) in map(plain, look.section.cumulative) and header != CASES:
            look.add({"cumulative": [CASES]}, "running totals")
    # The table's shape comes first, since a line list or a running total settles what is counted.
    kind = flags.counts or _evident_kind(look, header)
    line = look.timeline([CASES], [] if kind == "ill" else [CASES])
    section = look.section
    if section.count or section.cumulative:
        if kind == "ill":
            raise InputError(
                "--counts ill: a list of cases or a running total gives new cases, not those ill at a time."
            )
        kind = "new"
    elif kind != "ill" and "cumulative" not in look.keys and _may_be_running(line, header or ""):
        answers = [
            Answer("each is a total so far", {"cumulative": [CASES]}),
            Answer("they are not", {"cumulative": []}),
        ]
        look.choose(f"The counts in {line.table.header_of(CASES)!r} look like running totals.", answers)
        kind = "new" if look.section.cumulative else kind
    kind = kind or _ask_kind(look, line.table.header_of(CASES))
    if section.gaps == "error" and not (look.section.cumulative or section.covers) and (gap := line.first_gap()):
        answers = [
            Answer("rows were left out because they are 0", {"gaps": "zero"}),
            Answer("the time between was not observed", {"gaps": "missing"}),
            Answer("a row counts everything since the row before", {"gaps": "span"}),
        ]
        look.choose(str(gap), answers if kind == "new" else answers[:2])
    if look.section != section or (kind == "ill" and not flags.counts):
        line = look.timeline([CASES], [] if kind == "ill" else [CASES])
    counts = Counts(line, rough_counts(line.table, CASES), kind)
    _describe(look, counts)
    return counts


def _find_column(look: Look) -> str | None:
    """None if the reader is to say: the table may be a list of cases, or have its times across the header."""
    section = look.section
    if named := section.columns.get(CASES) or (not section.names_from and (section.count or section.across)):
        return named
    if (time := look.time_column()) is None:
        return None
    if section.names_from:
        offered = list(dict.fromkeys(map(as_label, filter(None, look.table.raw(section.names_from)))))
    else:
        others = look.table.other_headers([time, *section.where, *section.sum_over])
        offered = list(section.sum_columns) or [header for header in others if _may_be_counts(look, header)]
    is_named = any(_says(header, f"{_NEW} {_ILL} {_CASES} {_RUNNING} count n value") for header in offered)
    may_be_list = (
        bool(offered) and not (is_named or section.sum_over or section.names_from) and look.has_repeated_times()
    )
    if len(offered) < 2 and not may_be_list:
        return next(iter(offered), None)
    offered = sorted(offered, key=lambda header: not _says(header, f"{_NEW} {_ILL} {_CASES}"))[:_MOST_OFFERED]
    options = [Option("", f"--column {shell_word(header)}") for header in offered]
    options += [Option("none: each row is one case", set_flags({"count": CASES}))] * may_be_list
    chosen = look.questions.choice(f"Which column of {look.table.label} holds the counts to fit?", options)
    if chosen < len(offered):
        return offered[chosen]
    look.add({"count": CASES}, "each row is a case")
    return None


def _may_be_counts(look: Look, header: str) -> bool:
    unit = header_unit(header)
    if look.table.header.count(header) > 1 or (unit and is_only_a_unit(header, unit)) or plain(header) in ("t", "time"):
        return False
    # Such a word may also name a stratum of the counts, as in "cases age 0-4".
    is_label = _says(header, _NOT_COUNTS) and not _says(header, f"{_NEW} {_ILL} {_CASES}")
    return not is_label and look.table.holds_numbers(header)


def _evident_kind(look: Look, header: str | None) -> Counted | None:
    if not header or look.section.count or look.section.cumulative or header == look.section.across:
        return None
    is_new, is_ill = _says(header, _NEW), _says(header, _ILL)
    # "Cases in hospital" may be either, and "fell ill" is not "ill".
    is_plain = _says(header, _CASES) and not _says(header, _EITHER)
    is_only_ill = set(words_of(header)) <= {*_ILL.split(), *_BESIDE_ILL.split()}
    if not (is_only_ill if is_ill else is_new or is_plain):
        return None
    meaning = "those who are ill at the time" if is_ill else "new cases in each row's period"
    look.draft.assumed.append(f"By its header, {header!r} counts {meaning}. --counts sets this.")
    return "ill" if is_ill else "new"


def _ask_kind(look: Look, header: str) -> Counted:
    options = [
        Option("new cases in each row's period", "--counts new"),
        Option("the number who are ill at the time", "--counts ill"),
    ]
    return "ill" if look.questions.choice(f"What does {header!r} count?", options) else "new"


def _may_be_running(line: Timeline, header: str) -> bool:
    """A total that was revised downwards now and then is still one."""
    values = rough_counts(line.table, CASES, counts=False)
    rises = np.diff(values[~np.isnan(values)])
    never_falls = len(rises) >= _FEWEST_RISING - 1 and rises.sum() > 0 and -rises[rises < 0].sum() <= 0.02 * rises.sum()
    return bool(never_falls) or _says(header, _RUNNING)


def _describe(look: Look, counts: Counts) -> None:
    line, values = counts.line, counts.values
    if np.isnan(values).all():
        raise InputError(f"{line.table.label}: the column {line.table.header_of(CASES)!r} is empty.")
    header, peak, total = line.table.header_of(CASES), int(np.nanargmax(values)), int(np.nansum(values))
    source = "the rows counted" if look.section.count else f"column {header!r}"
    meaning = f"new cases: {total:,} in all, and" if counts.counted == "new" else "those ill at the time:"
    look.draft.found["Counts"] = (
        f"{source}, {meaning} a peak of {values[peak]:,.0f} at {time_text(line, line.times[peak])}"
    )
    look.draft.facts |= {"column": header, "counts": counts.counted, "total": total}
    look.draft.facts |= {"peak": int(values[peak]), "peak_at": job_time(line, line.times[peak])}
    if counts.counted == "ill":
        look.draft.assumed.append("People are counted as ill for just as long as they are infectious.")
    elif _says(header, "deaths admissions"):
        look.draft.assumed.append(
            "Cases are counted as they become infectious, so a delay shifts all dates by as much."
        )
