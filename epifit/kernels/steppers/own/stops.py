"""Why and where a user's function stopped. Compiled code hands both over as one number, which is 0 if it did not."""

import linecache
import traceback
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from types import CodeType

from epifit.language.user_function import UserFunction

Place = tuple[str, int]
"""A file and a line. Compiled code knows only its rank, so that a function may move without a new compile."""


class Why(IntEnum):
    RAISED = 1
    INDEX = 2
    UNSET = 3
    ZERO = 4
    DOMAIN = 5
    NOT_WHOLE = 6
    TOO_LARGE = 7
    NEGATIVE_POWER = 8
    FRACTION = 9


_WORDS = {
    Why.RAISED: "",
    Why.INDEX: ": an index is out of range",
    Why.UNSET: ": a variable is used before it has a value",
    Why.ZERO: ": division by zero",
    Why.DOMAIN: ": a function or a power has no value for its argument",
    Why.NOT_WHOLE: ": a number is NaN, infinite or too large to be made whole",
    Why.TOO_LARGE: ": a whole number is too large to be kept exactly. Use floats, such as 1.0 for 1",
    Why.NEGATIVE_POWER: ": a whole number has a negative power. Make it a float, such as 2.0 for 2",
    Why.FRACTION: ": a fraction is put where whole numbers are wanted. For a list of fractions, begin with 0.0, not 0",
}
_REASONS = 16


def stop_number(rank: int, why: Why) -> int:
    return rank * _REASONS + why


def told(number: int, places: Sequence[Place]) -> str:
    rank, why = divmod(number, _REASONS)
    return f"raised an error at {_shown(*places[rank])}{_WORDS[Why(why)]}"


def _shown(file: str, line: int) -> str:
    text = linecache.getline(file, line).strip()
    return f"{file}, line {line}" + f" (`{text[:200]}`)" * bool(text)


def replayed(user: UserFunction, observed: float, arguments: Mapping[str, float]) -> str | None:
    """What plain Python raises, if anything."""
    try:
        user.call(float(observed), {name: float(value) for name, value in arguments.items()})
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [each for each in frames if each.filename == user.function.__code__.co_filename]
        if own:
            return f"raised an error at {_shown(own[-1].filename, own[-1].lineno or 0)}: {error!r:.200}"
    return None


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's, and those of the functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def places_in(code: CodeType) -> list[Place]:
    """Of each instruction."""
    return [(each.co_filename, line) for each in codes_in(code) for line, *_ in each.co_positions() if line]
