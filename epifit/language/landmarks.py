"""What a model can ask of its data's calendar. Each is a covariate that is pinned, and that the reader fills in."""

from epifit.language.functions import Grouped

WEEK_PHASE = "days from a Monday's start to time 0"
LAST_VALUE = "time of the last value"

# What such a covariate is pinned to, with a number: a stated Monday's time, or a date's ordinal.
BY_DATES, BY_MONDAY, BY_DATE, BY_VALUES = (f"calendar\t{source}" for source in ("dates", "Monday", "date", "values"))

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class WeekdayEffect(Grouped):
    """Brackets that mark a formula as holding for one day at a time."""

    text = "weekday effect"
    precedence = 1000
