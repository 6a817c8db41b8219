"""Goes on with all the covariates of one unit."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from epifit.conditioning.future.covariates import Sources, continued, family, needed_covariates, without_rule
from epifit.conditioning.future.rules import Known, known_part
from epifit.conditioning.future.settings import Rule
from epifit.data.spacing import Spacing
from epifit.errors import InputError
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.tracks import Track


def known_covariates(
    spec: ModelSpec, series: Series, unit: int, ahead: np.ndarray, spacing: Spacing
) -> dict[str, Known]:
    """Those that the future needs."""
    rows, own_times = series.unit_rows[unit], series.timings[unit].tracks
    drawn = {each.name for draw in spec.draws for each in spec.counts_behind(draw)}
    times, known = np.r_[series.times[rows][-1], ahead], {}
    for each in needed_covariates(spec):
        track, is_by_row = series.track(each, unit, rows), each.name not in own_times
        known[each.name] = known_part(each, track, times, spacing, is_by_row=is_by_row, is_drawn=each.name in drawn)
    return known


def continued_tracks(
    spec: ModelSpec,
    known: Mapping[str, Known],
    rules: Mapping[str, Rule],
    sums: Mapping[str, tuple[str, ...]],
    sources: Sources,
    key: str,
) -> tuple[dict[str, Track], dict[str, str]]:
    """The covariates over the past and the future, and the words for each. Strata that go on alike share theirs."""
    tracks, words, missing, stated = dict[str, Track](), dict[str, str](), {}, {*rules, *sources.planned}
    for name in (name for name in sums if name in stated):
        if not stated.isdisjoint(sums[name]):
            raise InputError(f"{key} gives both {name!r} and a part of it. Keep the sum or its parts.")
        parts, words[name] = _summed(name, [known[member] for member in sums[name]], rules, sources, key)
        tracks |= parts
    for name in [name for name in known if name not in tracks]:
        if found := continued(known[name], rules, sources, key):
            (tracks[name], text), shared = found, family(known[name].covariate)
            words[shared if words.get(shared, text) == text and name not in rules else name] = text
        else:
            missing[name] = known[name]
    if missing:
        raise without_rule(spec, missing, sums, key)
    _check_draws(spec, known, tracks)
    return tracks, words


def _summed(
    name: str, parts: Sequence[Known], rules: Mapping[str, Rule], sources: Sources, key: str
) -> tuple[dict[str, Track], str]:
    """The whole of the sum goes to its first part."""
    first, edges = parts[0], parts[0].track.edges
    if not all(np.array_equal(part.track.edges, edges) for part in parts):
        raise InputError(f"{key}: the parts of {name!r} have different times, so each needs a rule of its own.")
    total = Track(edges, np.sum([part.track.values for part in parts], axis=0))
    whole = dataclasses.replace(first, covariate=dataclasses.replace(first.covariate, name=name), track=total)
    found = continued(whole, rules, sources, key)
    assert found is not None, "the job gives the sum a rule or a table"
    times, values = found[0].edges[len(edges) :], found[0].values[len(total.values) :]
    return {part.covariate.name: part.followed_by(times, values * (part is first)) for part in parts}, found[1]


def _check_draws(spec: ModelSpec, known: Mapping[str, Known], tracks: Mapping[str, Track]) -> None:
    def ahead(name: str) -> np.ndarray:
        edges, rows = tracks[name].edges, known[name].rows
        return np.asarray(edges[(edges > rows[0]) & (edges < rows[-1])])

    for draw in spec.draws:
        names = [each.name for each in spec.counts_behind(draw)]
        for name in (name for name in names if not np.array_equal(ahead(name), ahead(names[0]))):
            raise InputError(
                f"{draw.name!r} takes its count from {names[0]!r} and {name!r}, whose future times differ."
            )
