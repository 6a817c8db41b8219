"""Checks on the two contact rates' declines, for a job that fixes some of their parameters."""

from collections.abc import Collection

from epifit.cautions import Caution
from epifit.families.sars.line_list import LineList
from epifit.families.sars.model import DEFAULT_ORIGIN
from epifit.job.idle import Idle
from epifit.job.times import DefaultTime, default_time_warnings, refuse_unsuited_times
from epifit.job.unknowns import Unknowns
from epifit.language.outbreak import Outbreak

_RATES = ("beta", "beta_h")
_EXAMPLE = Outbreak("an outbreak like Hong Kong's", DEFAULT_ORIGIN)


def half_time_warnings(data: LineList, known: Unknowns, given: Collection[str], is_dated: bool) -> list[Caution]:
    """Refuses a half time that is fixed at a default which makes no sense for the data."""
    start, end, unset = data.cases.times[0], data.cases.times[-1], known.values.keys() - {*given, *known.priors}
    names = [name for rate in _RATES if (name := f"{rate}_half") in unset and name not in _causes(known)]
    times = [DefaultTime(name, known.values[name], start, end) for name in names]
    warnings = default_time_warnings(times, _EXAMPLE, data.calendar, is_dated, "take it out of sars.fixed")
    refuse_unsuited_times(warnings)
    return warnings


def idle_warnings(known: Unknowns) -> list[Caution]:
    causes = {name: cause for name, cause in _causes(known).items() if name in known.priors}
    return Idle({name: known.values[name] for name in causes}, (), causes).warnings(())


def _causes(known: Unknowns) -> dict[str, str]:
    """A rate that is 0, or that falls to all of itself, has no decline."""
    fixed = {name: value for name, value in known.values.items() if name not in known.priors}
    causes: dict[str, str] = {}
    for rate in _RATES:
        if fixed.get(f"{rate}_floor") == 1:
            causes |= {f"{rate}_{part}": f"{rate}_floor is 1" for part in ("half", "width")}
        if fixed.get(rate) == 0:
            causes |= {f"{rate}_{part}": f"{rate} is 0" for part in ("floor", "half", "width")}
    return causes
