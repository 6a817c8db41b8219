"""Gives timestamps the day and the clock time that they had where they were recorded."""

import datetime
import zoneinfo
from collections.abc import Sequence

Moments = Sequence[datetime.datetime | None]

# From here on, midnight in some zone east of Greenwich is on the next day.
_FIRST_EASTERN_MIDNIGHT = 11


def local(moments: Moments, zone: str | None) -> list[datetime.datetime | None]:
    """Without a zone, as they are written."""
    place = zoneinfo.ZoneInfo(zone) if zone else None
    return [
        (each.astimezone(place) if place else each).replace(tzinfo=None) if each and each.tzinfo else each
        for each in moments
    ]


def utc_clock_times(moments: Moments) -> set[datetime.time]:
    return {each.time() for each in moments if each and each.utcoffset() == datetime.timedelta()}


def are_eastern_midnights(clocks: set[datetime.time]) -> bool:
    """True if they are the one or two times, for summer and winter, at which a date begins east of Greenwich."""
    hours = {each.hour + each.minute / 60 or 24 for each in clocks}
    is_round = all(each.minute % 15 == 0 and not each.second for each in clocks)
    if not hours or not is_round or hours in ({12}, {24}):
        return False
    return min(hours) >= _FIRST_EASTERN_MIDNIGHT and max(hours) - min(hours) in (0, 1) and len(hours) <= 2
