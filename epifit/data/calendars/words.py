"""The words for months, weekdays and units of time in the main European languages. None is matched by a prefix."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cache

_LANGUAGES = "fr de de_AT es it pt nl sv da nb fi pl cs sk sl hr hu ro ca el bg ru uk tr et lv lt is ga cy"
_ENGLISH = "january february march april may june july august september october november december"
ENGLISH_MONTHS = {form: k for k, name in enumerate(_ENGLISH.split(), 1) for form in (name, name[:3])} | {"sept": 9}
# What spreadsheets write, beside the standard forms.
_ALSO = {"de": {"mrz": 3, "maerz": 3}, "fr": {"fev": 2, "aou": 8, "juill": 7}, "es": {"sep": 9, "setiembre": 9}}

_UNIT_WORDS = {
    "hour": "hour hours hr hrs heure heures stunde stunden hora horas ora ore uur timme",
    "day": "day days doy jour jours tag tage dia dias giorno giorni dag dagen dagar paiva dzien",
    "week": "week weeks wk semaine semaines woche wochen kw semana semanas settimana settimane weken vecka uge uke "
    "viikko tydzien tyden",
    "month": "month months mois monat monate mes meses mese mesi maand manad maned kuukausi miesiac mesic",
    "year": "year years yr annee annees jahr jahre ano anos anno anni jaar ar vuosi rok season saison temporada "
    "stagione seizoen",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_QUALIFIERS = (
    "iso epi epidemiological epidemiologica epidemiologique mmwr cdc calendar kalender melde report reporting "
    "surveillance flu number num no nr nummer numero of de the"
)
_PARTS = re.compile("|".join(sorted([*UNITS, *_QUALIFIERS.split()], key=len, reverse=True)))
_WHOLE = re.compile(f"(?:{_PARTS.pattern})+")


def folded(text: object) -> str:
    """In lower case and without accents."""
    lower = str(text).casefold()
    return lower if lower.isascii() else "".join(unicodedata.normalize("NFD", each)[0] for each in lower)


def words_of(text: object) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))))


def header_unit(header: str) -> str | None:
    """The finest unit of time that a header names, as `year_week` and `time (weeks)` both name weeks."""
    parts = [part for word in words_of(header) if len(word) < 40 and _WHOLE.fullmatch(word) for part in _split(word)]
    return next((unit for unit in _UNIT_WORDS if unit in map(UNITS.get, parts)), None)


def _split(word: str) -> list[str]:
    return [word] if word in UNITS else _PARTS.findall(word)


def is_only_a_unit(header: str, unit: str) -> bool:
    """True of `ISO week`, but not of `cases per week`."""
    return header_unit(header) == unit and all(_WHOLE.fullmatch(word) for word in words_of(header))


def _names(language: str, kind: str) -> dict[str, int]:
    from babel import Locale

    contexts = getattr(Locale.parse(language), kind)
    forms = (contexts[context][width] for context in ("format", "stand-alone") for width in ("wide", "abbreviated"))
    spelt = ((words_of(name), number) for form in forms for number, name in form.items())
    return {max(words, key=len): number for words, number in spelt if words}


@cache
def _months_by_language() -> list[dict[str, int]]:
    return [_names(language, "months") | _ALSO.get(language[:2], {}) for language in _LANGUAGES.split()]


@cache
def weekdays() -> frozenset[str]:
    return frozenset(name for language in ("en", *_LANGUAGES.split()) for name in _names(language, "days")) | {
        "tues",
        "thur",
        "thurs",
        "feira",
    }


def month_numbers(words: Collection[str]) -> dict[str, int | None]:
    """Of a column's words, those that name months. None stands for one whose month depends on the language."""
    if all(word in ENGLISH_MONTHS for word in words):
        return dict(ENGLISH_MONTHS)
    languages = [ENGLISH_MONTHS, *_months_by_language()]
    most = max(_known(words, names) for names in languages)
    likeliest = [names for names in languages if _known(words, names) == most]
    found: dict[str, int | None] = {}
    for word in words:
        meanings = {names[word] for names in likeliest if word in names}
        if meanings := meanings or {names[word] for names in languages if word in names}:
            found[word] = meanings.pop() if len(meanings) == 1 else None
    return found


def _known(words: Iterable[str], names: Collection[str]) -> int:
    return sum(word in names for word in words)
