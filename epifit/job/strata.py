"""What a job says of a stratified parameter by its bare name, or by one label, holds for each stratum meant."""

from collections.abc import Iterable, Mapping

from epifit.errors import InputError
from epifit.language.parameters import Parameterised


def for_each_stratum[T](model: Parameterised, given: Mapping[str, T]) -> dict[str, T]:
    """The narrower name wins: beta[0-4,north] over beta[north], and that over beta."""
    meant = {name: model.families.get(name, (name,)) for name in given}
    chosen: dict[str, list[str]] = {}
    for name, members in meant.items():
        for member in members:
            chosen.setdefault(member, []).append(name)
    found = {}
    for member, names in chosen.items():
        narrowest = min(names, key=lambda name: (len(meant[name]), name != member))
        for other in names:
            if not set(meant[narrowest]) <= set(meant[other]) and given[other] != given[narrowest]:
                raise InputError(
                    f"Both {narrowest!r} and {other!r} speak of {member!r}. Give that one by its own name."
                )
        found[member] = given[narrowest]
    return found


def each_stratum(model: Parameterised, names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(member for name in names for member in model.families.get(name, (name,))))
