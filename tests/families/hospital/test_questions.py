"""The hospital's history and forecast, against outbreaks that are simulated patient by patient."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import sympy
from patients import simulate_patients
from scipy import stats
from support import JOBS, NO_EXTRAS, assert_same_mean, rng

import epifit as ef
from epifit.api import _job
from epifit.catalogue import MODELS
from epifit.families.hospital.detection import with_detection
from epifit.families.hospital.model import two_phase
from epifit.inference.simulate import simulate
from epifit.job.context import Context
from epifit.language.evaluate import evaluate
from epifit.language.spec import Event

CALENDAR = {"origin": "2020-03-11", "start": "2020-02-01"}
PRIORS = {"beta1": {"loguniform": [0.5, 2]}, "beta2": {"loguniform": [0.1, 0.5]}, "t_init": {"uniform": [-15, 0]}}
SEARCH = {"starts": 4, "stages": [{"passes": 20, "particles": 300}], "finalists": 2}
SEARCH |= {name: {"particles": 2000, "replicates": 3} for name in ("evaluation", "final")}
# The last day that is fitted, at which the outbreaks are still going on.
END = "2020-04-09"


def days():
    return pd.read_csv(JOBS / "data" / "hospital_simulated.csv").query("'2020-02-01' <= Date <= '2020-04-16'")


def test_following_the_detected_moves_the_compartments_as_before():
    plain, generator = two_phase().freeze(), rng()
    detailed = with_detection(plain).spec
    scope = {name: generator.integers(5, 9, 20) for name in plain.state_names} | plain.defaults | {"time": 3}
    scope |= {name: generator.integers(0, 5, 20) for name in detailed.state_names if name not in scope}

    def by_change(parts):
        sums = {}
        for size, priority, change in parts:
            key = priority, *sorted((name, str(step)) for name, step in change.items() if name in plain.state_names)
            sums[key] = sums.get(key, 0) + evaluate(size, scope)
        return pd.DataFrame({str(key): np.broadcast_to(each, 20) for key, each in sums.items()}, dtype=float)

    pd.testing.assert_frame_equal(*(by_change((e.rate, 0, e.change) for e in s.events) for s in (plain, detailed)))
    for draws in zip(plain.draws, detailed.draws, strict=True):
        pd.testing.assert_frame_equal(*(by_change((o.weight, o.priority, o.change) for o in d.options) for d in draws))


def test_an_added_flow_that_cannot_be_split_leaves_detection_out():
    spec = two_phase().freeze()
    crowded = Event("transfer", sympy.Symbol("IsT") ** 2, {"IsT": -1})
    assert with_detection(dataclasses.replace(spec, events=(*spec.events, crowded))) is None


@pytest.mark.validation
def test_a_panel_of_wards_has_a_share_never_detected():
    wards = pd.concat([days().assign(ward=name) for name in "AB"])
    keys = NO_EXTRAS | {"panel": {"by": "ward", "separate": ["beta2"]}, "parameters": {"t_init": -4, "t_inflect": 12}}
    found = ef.study("history", "hospital_two_phase", {"file": wards, **CALENDAR}, set=keys, workers=0, paths=800)
    shares = found.tables["history_missed"].query("measure == 'share_missed'").set_index("unit")["mean"]
    assert shares.tolist() == pytest.approx([shares["all units"]] * 3, abs=0.02) and 0.1 < shares.A < 0.9


@pytest.mark.validation
def test_first_positives_are_those_of_single_patients():
    problem = Context(_job("hospital_two_phase", {"file": days(), **CALENDAR}, None, {}), MODELS).problem
    states = simulate(with_detection(problem.spec).spec, problem.series, problem.values, 4000, rng()).states
    plain = [simulate_patients(days(), problem.values, rng(seed)) for seed in range(300)]
    for own, name in (("expected_first_positives", "first_positives"), ("expected_positives", "pos")):
        assert_same_mean(states[own].sum(axis=1), [each[name].sum() for each in plain])


def outbreaks(count):
    """Drawn from the priors. Choosing among them by their data leaves a posterior calibrated."""
    generator, defaults = rng(count), two_phase().freeze().defaults
    while count:
        drawn = {
            name: stats.loguniform(*PRIORS[name]["loguniform"]).rvs(random_state=generator)
            for name in PRIORS
            if name != "t_init"
        }
        values = defaults | drawn | {"t_init": generator.integers(-15, 1)}
        outbreak = simulate_patients(days(), values, generator)
        if outbreak.query("Date <= @END").pos.sum() >= 15:
            count -= 1
            yield values, outbreak


@pytest.mark.validation
@pytest.mark.parametrize(("kind", "count"), [("posterior", 60), ("maximum", 30)])
def test_intervals_cover_at_their_stated_rate(kind, count, tmp_path):
    effort = {"paths": 500, "filters": 100, "particles": 300}
    keys = NO_EXTRAS | {"study": ["history", "forecast"], "history": effort}
    keys["forecast"] = effort | {"horizon": 7, "variables": ["pos"], "paths": 2000}
    if kind == "posterior":
        keys |= {"priors": PRIORS, "smc": {"population": 200, "runs": 16}}
    else:
        keys |= {"estimate": {"beta1": [0.1, 10], "beta2": [0.01, 2], "t_init": [-38, 10]}, "search": SEARCH}
    found = []
    for number, (values, outbreak) in enumerate(outbreaks(count)):
        past, future = outbreak.query("Date <= @END"), outbreak.query("Date > @END")
        ahead = future[["Date", "adm", "dd"]].assign(neg=future.neg + future.pos, pos=0)
        data = {"file": past.drop(columns=["infections", "first_positives"]), **CALENDAR}
        own = keys | {"forecast": keys["forecast"] | {"covariates": ahead}}
        result = ef.study(
            "history", "hospital_two_phase", data, set=own, workers=0, quiet=True, out=tmp_path / f"{number}"
        )
        totals, missed = (
            result.tables["history_totals"].query("variable == 'infections'"),
            result.tables["history_missed"],
        )
        truths = {
            "infections": (totals.query("measure == 'total'"), past.infections.sum()),
            "introduction": (totals.query("measure == 'first_time'"), values["t_init"]),
            "never detected": (
                missed.query("measure == 'share_missed'"),
                1 - past.first_positives.sum() / past.infections.sum(),
            ),
            "next week": (
                result.tables["forecast_totals"].query("variable == 'pos' and window == 'horizon'"),
                future.pos.sum(),
            ),
        }
        found += [
            (name, row.q025.item() <= truth <= row.q975.item(), row.q250.item() <= truth <= row.q750.item())
            for name, (row, truth) in truths.items()
        ]
    covered = pd.DataFrame(found, columns=["what", "95%", "50%"]).groupby("what").sum()
    print(f"{kind}, of {count}:\n{covered}")
    assert (covered["95%"] >= stats.binom.ppf(0.002, count, 0.95)).all()
    assert (covered["50%"].drop("introduction") <= stats.binom.ppf(0.999, count, 0.6)).all()
