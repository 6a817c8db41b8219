"""The rule that finds infected compartments, on models whose answer any modeller knows."""

import numpy as np
import pytest
from support import JOBS, series

import epifit as ef
from epifit.api import _job
from epifit.catalogue import MODELS
from epifit.conditioning.future.series import extend
from epifit.conditioning.future.settings import FutureSettings
from epifit.job.context import Context
from epifit.studies.forecast.infected import can_restart, find_infected


def found_in(names, flows):
    """`flows` gives (source, target, rate) from the compartments and the model."""
    model = ef.Model("m")
    held = [model.compartment(name, 10) for name in names.split()]
    for flow in flows(model, *held):
        model.flow(*flow)
    spec = model.freeze()
    future = extend(spec, series(np.arange(10)), FutureSettings(horizon=5))
    infected = find_infected(future, spec.defaults).names
    return " ".join(infected), bool(infected) and can_restart(future, spec.defaults, infected)


def seir(S, E, I, R, imports=0):
    return [(S, E, (imports + I / (S + E + I + R)) * S), (E, I, E), (I, R, I)]


CASES = {
    "plain": ("S E I R", lambda m, *all: seir(*all), "E I", False),
    "imports": ("S E I R", lambda m, *all: seir(*all, 1e-9), "E I", True),
    "imports that are over": ("S E I R", lambda m, *all: seir(*all, ef.where(m.time < 5, 1, 0)), "E I", False),
    "imports to come": ("S E I R", lambda m, *all: seir(*all, ef.where(m.time > 12, 1, 0)), "E I", True),
    "births and waning": (
        "S E I R",
        lambda m, S, E, I, R: [*seir(S, E, I, R), (None, S, S + E + I + R), (R, S, R), (I, None, I)],
        "E I",
        False,
    ),
    "relapse": ("S E I R", lambda m, S, E, I, R: [*seir(S, E, I, R), (R, I, R)], "E I R", False),
    "vaccination in step with cases": (
        "S V I R",
        lambda m, S, V, I, R: [(S, I, S * I), (S, V, S * I), (V, I, 0.1 * V * I), (I, R, I)],
        "I",
        False,
    ),
    "water": ("S I W R", lambda m, S, I, W, R: [(S, I, S * W), (None, W, I), (W, None, W), (I, R, I)], "I W", False),
    "vectors": (
        "S I U L V",
        lambda m, S, I, U, L, V: [(S, I, S * V), (I, S, I), (U, L, U * I), (L, V, L), (V, U, V)],
        "I L V",
        False,
    ),
    "branching": ("E I R", lambda m, E, I, R: [(None, E, I), (E, I, E), (I, R, I)], "E I", False),
    "branching beside contacts": ("S I J", lambda m, S, I, J: [(S, I, S * I), (None, J, J), (J, None, J)], "", False),
    "a force that falls again": (
        "S I H",
        lambda m, S, I, H: [(S, I, S * (I + H) * ef.exp(-H)), (I, H, I)],
        "I H",
        False,
    ),
    "no transmission": ("S I", lambda m, S, I: [(S, I, S), (I, S, I)], "", False),
    "births alone": ("S I", lambda m, S, I: [(None, S, S + I), (S, I, S)], "", False),
    "reinfection of the latent": ("S L I", lambda m, S, L, I: [(S, L, S * I), (L, I, L * I), (L, I, L)], "", False),
}


@pytest.mark.parametrize(("names", "flows", "infected", "restarts"), CASES.values(), ids=CASES)
def test_the_infected_are_found_or_not_guessed(names, flows, infected, restarts):
    assert found_in(names, flows) == (infected, restarts)


def test_the_hospital_s_outbreak_restarts_only_before_its_introduction():
    problem = Context(_job(JOBS / "hospital_two_phase.toml", None, None, {}), MODELS).problem
    settings = FutureSettings(horizon=7, assume={"pos + neg": 5, "adm": 0, "dd": 0})
    future = extend(problem.spec, problem.series, settings, model_step=1)
    infected = find_infected(future, problem.values).names
    assert set(infected) == {stage + tested for stage in ("E", "Es", "Ea", "Is", "Ia") for tested in ("", "T")}
    assert not can_restart(future, problem.values, infected)
    assert can_restart(future, problem.values | {"t_init": problem.series.final_time + 3}, infected)
