"""Checks that the columns of a multinomial belong together."""

import numpy as np

from epifit.errors import InputError
from epifit.language.evaluate import evaluate, names_in
from epifit.language.multinomial import multinomials
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.switches import at_row


def check_multinomials(spec: ModelSpec, series: Series, label: str) -> None:
    for shares in multinomials(each.law for each in spec.observations):
        names, law = [spec.observations[index].name for index in shares], shares[max(shares)]
        about = f"{label}: the columns {names[0]!r} to {names[-1]!r} of a Multinomial"
        periods = [series.periods.get(name, series.starts) for name in names]
        if not all(np.array_equal(periods[0], each, equal_nan=True) for each in periods):
            raise InputError(f"{about} cover different periods. Give each of them the same length in data.covers.")
        scope, formula = series.scope(), at_row(law.arguments["trials"])
        if not (names_in(formula) <= scope.keys() and series.observed):
            continue
        values = np.array([series.observed[name] for name in names])
        trials, sums = np.broadcast_to(np.rint(evaluate(formula, scope)), len(series)), np.nansum(values, axis=0)
        falls_short = law.is_whole & ~np.isnan(values).any(axis=0) & (sums > 0) & (sums < trials)
        for row in np.flatnonzero(((sums > trials) | falls_short) & ~series.is_start)[:1]:
            advice = " Give the weight of what has no column as other=." * bool(falls_short[row])
            found = f"add up to {sums[row]:g} on {series.label(row)}, but its trials are {trials[row]:g}"
            raise InputError(f"{about} {found}.{advice}")
