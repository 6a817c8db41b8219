"""What the user tells `epifit new`."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from epifit.data.form import listed
from epifit.errors import InputError
from epifit.language.calendar import DAYS, read_period
from epifit.settings import Settings, is_number, number_or_date, validated

MOST_CHANGES = 8
_MOST_PEOPLE, _LONGEST_DAYS, _SHORTEST_DAYS = 10**11, 36_525, 0.01

Stepper = Literal["exact", "discrete", "ode"]
Counted = Literal["new", "ill"]


def read_population(given: Any) -> int:
    """38000, 38,000 or 8.9 million. 38.000 is refused, since it is 38 in some countries and 38,000 in others."""
    number = given
    if isinstance(given, str):
        text = given.strip().lower()
        if re.fullmatch(r"\d{1,3}([,_ ]\d{3})+", text):
            number = int(re.sub(r"\D", "", text))
        elif found := re.fullmatch(r"(\d+(?:\.\d+)?) *(thousand|million|billion)", text):
            number = round(float(found[1]) * {"thousand": 1e3, "million": 1e6, "billion": 1e9}[found[2]])
        elif re.fullmatch(r"\d+|\d+(\.\d+)?e\+?\d+", text):
            number = float(text)
    if not (is_number(number) and 2 <= number <= _MOST_PEOPLE and number == int(number)):
        raise ValueError(f"must be a whole number of people, such as 38000 or '8.9 million', not {given!r:.80}")
    return int(number)


def read_latent(given: Any) -> float:
    return _days(given, may_be_zero=True)


def read_infectious(given: Any) -> float:
    return _days(given, may_be_zero=False)


def _days(given: Any, may_be_zero: bool) -> float:
    period = read_period(given) if isinstance(given, str) else None
    try:
        days = period.amount * DAYS[period.unit] if period else number_or_date(given)
    except ValueError:
        days = -1.0
    if not isinstance(days, float) or not (_SHORTEST_DAYS <= days <= _LONGEST_DAYS or (may_be_zero and days == 0)):
        least = "from 0" if may_be_zero else "above 0"
        raise ValueError(f"must be a number of days {least}, or a period such as '2 weeks', not {given!r:.80}")
    return days


class Flags(Settings):
    population: Annotated[int, PlainValidator(read_population)] | None = None
    latent: Annotated[float, PlainValidator(read_latent)] | None = None
    infectious: Annotated[float, PlainValidator(read_infectious)] | None = None
    immune: Annotated[float, Field(ge=0, lt=1)] | None = None
    reported: Annotated[float, Field(gt=0, le=1)] | None = None
    column: str | None = None
    counts: Counted | None = None
    change: Annotated[tuple[str | datetime.date | float, ...], BeforeValidator(listed)] = ()
    changes: int = Field(default=0, ge=0, le=MOST_CHANGES)
    drift: bool = False
    stepper: Stepper | None = None
    set: dict[str, Any] = {}

    @property
    def data(self) -> dict[str, Any]:
        """By dotted key, within [data]."""
        return {key.removeprefix("data."): value for key, value in self.set.items()}


def read_flags(given: dict[str, Any]) -> Flags:
    flags = validated(Flags, {key: value for key, value in given.items() if value is not None}, "epifit new")
    if flags.change and flags.changes:
        raise InputError("Give either --change, with dates that you know, or --changes, to estimate them.")
    if flags.drift and (flags.change or flags.changes):
        raise InputError("Give either --drift, for transmission that changes gradually, or its changes; not both.")
    if flags.drift and flags.stepper not in (None, "discrete"):
        raise InputError(f"--drift needs random steps, so it cannot go with --stepper {flags.stepper}.")
    if len(flags.change) > MOST_CHANGES:
        raise InputError(f"--change is given {len(flags.change)} times; the limit is {MOST_CHANGES}.")
    for key in flags.set:
        if not key.startswith("data.") or key == "data.file":
            raise InputError(f"--set here takes only keys that say how to read the table, such as data.time: {key!r}.")
    return flags
