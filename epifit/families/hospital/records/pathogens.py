"""Refuses a laboratory's export that holds tests for several pathogens, which would be pooled."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.families.hospital.records.settings import flag

_PATHOGEN_HEADER = re.compile(
    r"(\w+ )?(path?[oó]g[eèé]n[eo]?|(micro.?)?organism[eo]?|erreger|keim|germen?|verwekker|virus|analyte?|target"
    r"|disease|maladie)s? ?(name|code|type|tested)?",
    re.I,
)
_ASSAY_HEADER = re.compile(r"test|assay|analys|exam|esame|prueba|untersuchung|bepaling|component|loinc|panel", re.I)
_OTHER_HEADER = re.compile(r"reason|indication|motif|grund|site|location|date|time|comment|note|status", re.I)
_PATHOGENS = {
    "sars": r"sars|covid|ncov",
    "flu_a": r"(influenza|flu|grippe?|gripe)\W*(virus\W*)?a\b",
    "flu_b": r"(influenza|flu|grippe?|gripe)\W*(virus\W*)?b\b",
    "paraflu": r"parainfluenza",
    "flu": r"influenza|\bflu\b|\bgripp?e\b",
    "rsv": r"\b(rsv|vrs|vsr)\b|syn[cz][yi]tial",
    "rhino": r"r(h)?inovirus",
    "adeno": r"adenovirus",
    "hmpv": r"metapneumo|\bhmpv\b",
    "noro": r"\bnoro",
    "rota": r"rotavirus",
    "aureus": r"\b(mrsa|sarm|mssa)\b|aureus",
    "difficile": r"difficile|\bc\W*diff",
    "vre": r"\bvre\b|enterococc",
    "esbl": r"\b(esbl|blse)\b",
    "cpe": r"\b(cpe|cre)\b|carbapenem",
    "klebsiella": r"klebsiella",
    "coli": r"\bcoli\b",
    "auris": r"\bauris\b",
}
_NAMED = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _PATHOGENS.items()), re.I)
# A column with more values than this holds comments or samples' numbers.
_MOST_VALUES = 200


def refuse_several_pathogens(table: Table, used: Sequence[str], samples: Sequence[Hashable]) -> None:
    """`samples` is each row's patient and time. A column that the settings filter on is the user's choice."""
    for header in table.other_headers([*used, *table.form.where]):
        try:
            values = ["" if cell is None else str(cell) for cell in table.raw(header)]
        except InputError:
            continue  # a column that is not used need not be readable
        counts = Counter(filter(None, values))
        if 1 < len(counts) <= _MOST_VALUES and _tells_pathogens_apart(header, counts, values, samples):
            raise InputError(_message(table, header, counts, "" in values))


def _tells_pathogens_apart(header: str, counts: Counter[str], values: list[str], samples: Sequence[Hashable]) -> bool:
    named = {value: found.lastgroup for value in counts if (found := _NAMED.search(value.replace("_", " ")))}
    if len(named) == len(counts):
        return len(set(named.values())) > 1
    if len(set(named.values())) > 1 and 2 * sum(counts[value] for value in named) > counts.total():
        return True
    if _PATHOGEN_HEADER.fullmatch(header.replace("_", " ")):
        return len({value.casefold() for value in counts}) > 1
    if not _ASSAY_HEADER.search(header) or _OTHER_HEADER.search(header):
        return False
    # A panel gives each sample a row under each of a few names.
    rows = {(sample, value) for sample, value in zip(samples, values, strict=True) if value}
    is_panel = len(rows) >= 1.5 * len({sample for sample, _ in rows}) and 2 * len(counts) <= len(rows)
    return bool(named) or is_panel


def _message(table: Table, header: str, counts: Counter[str], has_blanks: bool) -> str:
    values = [value for value, _ in counts.most_common()]
    listed = ", ".join(f"{value!r:.60} ({counts[value]:,})" for value in values[:10]) + ", ..." * (len(values) > 10)
    key = table.form.key("where")
    if re.fullmatch(r"[\w \-]+", header):
        setting = flag(f"{key}.{header}", values[0])
    else:
        setting = flag(key, {**table.form.where, header: values[0]})
    blanks = ' Rows where it is blank may be the negatives: add "" to the list to keep them.' if has_blanks else ""
    return (
        f"{table.label}: column {header!r} seems to hold several pathogens: {listed}. Choose one, as with {setting}, "
        f"or give a list of the values that count together.{blanks}"
    )
