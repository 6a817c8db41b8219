"""Generated models give their exact likelihood by every stepper, however they are written."""

import dataclasses

import pytest
from conformance import cases, declare
from conformance.declare import Way
from conformance.exact import Master, Mean, step_times

import epifit as ef

STEPPERS = {
    "lanes": Way(),
    "tables": Way(from_tables=True),
    "euler": Way("euler"),
    "discrete": Way("euler", is_discrete=True),
    "ode": Way("ode"),
    "function": Way("function"),
    "discrete function": Way("function", is_discrete=True),
    "drifts": Way("drifts"),
}
# Each is compiled anew, so a structure takes one of them too.
LOOPS = {"euler in loops": Way("euler", in_loops=True), "ode in loops": Way("ode", in_loops=True)}
REWRITINGS = {
    "blank rows": {"blank_rows": True},
    "shifted origin": {"origin": 1890.25},
    "another unit": {"days_a_unit": 365.25},
    "dates and weeks": {"days_a_unit": 7, "is_dated": True},
    "panel of one": {"is_panel": True},
}
# Each of these is another program to compile, so a structure takes one of them.
RECOMPILINGS = {
    "reordered": {"is_reordered": True},
    "split flow": {"is_split": True},
    "large count": {"outgrows_single": True},
}

# With 40 replicates, a right result is this many standard errors off once in two million times.
ERRORS = 6
SMOOTH = set(cases.SHAPES) - {"steady", "switch", "constant covariate"}


def disagreements(case, steppers):
    """Each stepper on the case as it is, and then each rewriting on one of them."""
    exact = {("exact", False): Master(case).loglik(case.rng("data"))}
    steppers = {name: STEPPERS[name] for name in steppers}
    if SMOOTH & {flow.shape for flow in case.structure.flows}:
        steppers.pop("tables", None)  # such a model runs in lanes however large it is
    steppers |= [dict([each]) for each in LOOPS.items()][case.structure.seed % 2]
    ways, rng = dict(steppers), case.rng("ways")
    for name, changes in REWRITINGS.items():
        stepper = rng.choice(list(steppers))
        ways[f"{stepper}, {name}"] = dataclasses.replace(steppers[stepper], **changes)
    name = list(RECOMPILINGS)[case.structure.seed % 3]
    stepper = "lanes" if name == "large count" else ("lanes", "euler", "ode")[case.structure.seed // 3 % 3]
    ways[f"{stepper}, {name}"] = dataclasses.replace(STEPPERS[stepper], **RECOMPILINGS[name])

    for name, way in ways.items():
        if (key := (way.stepper, way.is_discrete)) not in exact:
            steps = None if way.stepper == "ode" else step_times(case, way.is_discrete)
            exact[key] = (Master if way.stepper == "euler" else Mean)(case, steps).loglik()
        try:
            found, se = declare.loglik(case, way)
        except (ef.EpifitError, TypeError) as error:
            yield f"{case}, {name}: refused: {error}"
            continue
        if not abs(found - exact[key]) <= (ERRORS * se + 3e-4 if se else 1e-6):
            yield f"{case}, {name}: {found:.6f} (se {se:.2g}), but is {exact[key]:.6f}"


def check(seed, variants):
    wrong = [text for variant in range(variants) for text in disagreements(cases.case(seed, variant), STEPPERS)]
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("seed", range(1000, 1002))
def test_generated_models(seed):
    check(seed, variants=2)


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(100))
def test_a_thousand_generated_models(seed):
    check(seed, variants=10)
