"""The errors that epifit raises on purpose, with messages written for the user."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple


class EpifitError(Exception):
    """A failure with a known cause."""


class InputError(EpifitError):
    """A mistake in a job, a table or an argument."""


class Answer(NamedTuple):
    """One thing that a table could mean, and the keys of its section that say so."""

    meaning: str
    keys: Mapping[str, Any]


class Ambiguous(InputError):
    """A table that needs a setting. The message gives each of `answers` as a line to add; the likeliest is first."""

    def __init__(self, message: str, finding: str = "", answers: Sequence[Answer] = ()) -> None:
        super().__init__(message)
        self.finding, self.answers = finding, answers


class ModelError(InputError):
    """A mistake in a model's declaration, or one that shows when it is simulated."""


class Stopped(EpifitError):
    """The job reached its time limit. Running it again resumes it."""


def _parts(name: str) -> list[str]:
    """A name and its strata's labels, in any order."""
    return sorted(name.removesuffix("]").replace("[", ",").split(","))


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    by_lower = {option.lower(): option for option in known}
    reordered = [option for option in by_lower if "," in option and _parts(option) == _parts(name.lower())]
    if nearest := reordered or difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    options = list(by_lower.values())
    if not options:
        return "There are none."
    return f"Choose from: {', '.join(options[:30])}{', ...' if len(options) > 30 else '.'}"
