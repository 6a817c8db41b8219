"""R0 as the spectral radius of the next-generation matrix (Diekmann et al. 1990).

Near the disease-free state the infected compartments change as (F - V) x, where F holds new
infections and V everything else. A new infection is an event that adds to the number infected.
"""

from collections.abc import Mapping, Sequence

import sympy

from epifit.errors import ModelError
from epifit.language.evaluate import names_in
from epifit.language.functions import SpectralRadius
from epifit.language.spec import Event

_LARGEST_SYMBOLIC = 12


def next_generation(events: Sequence[Event], infected: Sequence[str], state: Mapping[str, sympy.Expr]) -> sympy.Expr:
    index = {name: position for position, name in enumerate(infected)}
    disease_free = {sympy.Symbol(name): sympy.S.Zero if name in index else value for name, value in state.items()}
    new, moves = (sympy.SparseMatrix(len(index), len(index), {}) for _ in range(2))
    for event in events:
        steps = {index[name]: step for name, step in event.change.items() if name in index}
        for name in sorted(names_in(event.rate) & index.keys()) if steps else ():
            slope = event.rate.diff(sympy.Symbol(name)).xreplace(disease_free)
            for row, step in steps.items():
                if sum(steps.values()) > 0 and step > 0:
                    new[row, index[name]] += step * slope
                else:
                    moves[row, index[name]] -= step * slope
    if not (entered := sorted({row for row, _ in new.todok()})):
        raise ModelError(f"R0: no flow lets {', '.join(infected[:8])} cause new infections in the disease-free state.")
    for name, position in index.items():
        if moves[position, position] == 0:
            raise ModelError(f"R0: nobody ever leaves {name!r}, so it cannot be one of the infected compartments.")
    if len(entered) == 1 and len(index) <= _LARGEST_SYMBOLIC:
        stays = sympy.Matrix(moves).LUsolve(sympy.eye(len(index))[:, entered[0]])
        return (new[entered[0], :] * stays)[0]
    entries = [
        part for which, m in enumerate((new, moves)) for at, value in m.todok().items() for part in (which, *at, value)
    ]
    return SpectralRadius(len(index), *entries)
