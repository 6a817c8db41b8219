"""The ward models, and the hospital model's checks on its census."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import JOBS, LOCAL, NO_EXTRAS, assert_mean, filtered, paths, series

import epifit as ef
from epifit.model.evaluate import evaluate
from epifit.models.isolation import ward_isolation
from epifit.models.staffing import read_hospital
from epifit.models.wards import multi_ward

WARD = {"N": 6, "N_I": 2, "C0": 1, "I0": 1, "beta0": 0.03, "beta1": 0.04, "beta2": 0.01, "epsilon": 0.4, "sigma": 0.2}
WARD |= {"mu_S": 0.125, "mu_C": 0.07, "mu_I": 0.1, "delta1": 0.3, "delta2": 0.25}


def isolation_exact(counts, N, N_I, C0, I0, beta0, beta1, beta2, epsilon, sigma, mu_S, mu_C, mu_I, delta1, delta2):
    """Table S1 written out again, and its likelihood by the matrix exponential. The last index counts detections."""
    most = 14
    states = [
        s for s in itertools.product(range(N + 1), range(N + 1), range(N_I + 1), range(most + 1)) if sum(s[:3]) <= N
    ]
    index, rates = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for c1, c2, i, a in states:
        s, free = N - c1 - c2 - i, i < N_I
        for change, rate in [
            ((1, 0, 0, 0), mu_S * sigma * (1 - epsilon) * s),
            ((0, 1, 0, 0), (beta0 + beta1 * (c1 + c2) + beta2 * i) * s),
            ((0, 0, 1, 0), mu_S * sigma * epsilon * s * free),
            ((-1, 0, 0, 0), mu_C * (1 - sigma) * c1),
            ((-1, 0, 1, 0), (delta1 + mu_C * sigma * epsilon) * c1 * free),
            ((0, -1, 0, 0), mu_C * (1 - sigma) * c2),
            ((1, -1, 0, 0), mu_C * sigma * (1 - epsilon) * c2 * free),
            ((0, -1, 1, a < most), delta2 * c2 * free),
            ((0, -1, 1, 0), mu_C * sigma * epsilon * c2 * free),
            ((0, 0, -1, 0), mu_I * (1 - sigma) * i),
            ((1, 0, -1, 0), mu_I * sigma * (1 - epsilon) * i),
        ]:
            if rate:
                rates[index[c1, c2, i, a], index[tuple(np.add((c1, c2, i, a), change))]] += rate
    week = linalg.expm(7 * (rates - np.diag(rates.sum(axis=1))))[:: most + 1]
    belief, loglik = np.eye(len(week))[index[C0, 0, I0, 0] // (most + 1)], 0
    for count in counts:
        belief = (belief @ week).reshape(-1, most + 1) @ stats.poisson.pmf(count, np.arange(most + 1))
        loglik, belief = loglik + np.log(belief.sum()), belief / belief.sum()
    return loglik


def test_isolation_filter_matches_the_matrix_exponential():
    counts = [1, 0, 2, 1, 0, 0, 3, 1, 0, 1, 2, 0, 0, 1, 4]
    loglik, se = filtered(
        ward_isolation(), series(range(0, 112, 7), {"acquisitions": [np.nan, *counts]}), 10_000, **WARD
    )
    assert abs(loglik - isolation_exact(counts, **WARD)) < 4.5 * se < 0.05


def test_isolation_rates_are_recovered():
    truth = {"N_I": 16, "beta0": 0.009, "beta1": 0.02}
    weeks = ef.simulate("ward_isolation", {"step": 7, "end": 7 * 600}, truth)
    search = {
        "starts": 3,
        "stages": [{"passes": 30, "particles": 500}],
        "halving": 8,
        "final": {"particles": 5000, "replicates": 4},
    }
    ranges = {name: {"range": (0.001, 0.1), "walk": 0.01} for name in ("beta0", "beta1")}
    fit = ef.search("ward_isolation", weeks, ranges, parameters=truth, evaluation=search["final"], **search, **LOCAL)
    at_truth = ef.loglik("ward_isolation", weeks, truth, particles=5000, replicates=4, workers=0).loglik
    print(fit.estimates, fit.loglik, at_truth)
    assert -1 < fit.loglik - at_truth < stats.chi2.ppf(0.999, 2) / 2
    assert all(0.5 < fit.estimates[name] / truth[name] < 2 for name in ranges)


def test_more_isolated_patients_than_beds_and_a_falling_count():
    for values, message in (
        ({"I0": 5}, "than there are isolation beds .I0 = 5, N_I = 4"),
        ({"N_I": 20}, "than the ward has beds"),
    ):
        with pytest.raises(ef.InputError, match=message):
            ef.simulate("ward_isolation", {"end": 7}, values)
    with pytest.raises(
        ef.InputError, match="row 3, column 'staff': a cumulative count cannot fall, but goes from 2 to 1"
    ):
        ef.loglik("single_ward", pd.DataFrame({"day": [1, 2, 3], "patients": [0, 1, 1], "staff": [0, 2, 1]}))


WARDS = pd.DataFrame({"ward": list("ABC"), "patients": [10, 20, 15], "staff": [8, 12, 10], "stay": [10, 20, 30]})
MATRIX = pd.DataFrame({"ward": list("ABC"), "A": [0.7, 0.1, 0], "B": [0.3, 0.6, 0.2], "C": [0, 0.3, 0.8]})


@pytest.mark.parametrize("screening", ["none", "global", "local", "local_isolated"])
def test_people_are_conserved(screening):
    model = multi_ward(ef.Table(WARDS), ef.Table(MATRIX), screening=screening)
    run = paths(model, series([0, 20, 40]), 2000, prevalence=0.1, index_ward=2)
    inside = sum(run[state.name] for state in model.freeze().states if not state.is_counter)
    assert (inside == 75 + run["admitted"] - run["discharged"] - run["died"]).all() and run["died"].any()
    assert (run["Ep[B]"][:, 0] == 1).all() and run["transmissions"][:, -1].mean() > 5
    assert_mean(run["admitted"][:, -1], 40 * (1 + 1 + 0.5))


def test_forces_of_infection_are_the_papers():
    spec = multi_ward(ef.Table(WARDS), ef.Table(MATRIX)).freeze()
    state = (
        dict.fromkeys(spec.state_names, 0)
        | spec.defaults
        | {"Sp[A]": 9, "I1p[A]": 1, "Sh[A]": 8, "Sh[B]": 10, "IAh[B]": 2}
    )
    rates = {event.name: evaluate(event.rate, state) for event in spec.events}
    staff = 0.3 * 0.35 * 2 / 12
    assert rates["Sp[A] -> Ep[A]"] == pytest.approx((0.28 * staff + 0.4 * 0.1) * 9)
    assert rates["Sh[A] -> Eh[A]"] == pytest.approx((0.4 * 0.7 * 0.1 + 0.1 * staff) * 8)


def test_changed_sharing_keeps_every_wards_hours():
    base = read_hospital(
        *(ef.Table(JOBS / "data" / name) for name in ("wards_oodally2021.csv", "sharing_synthetic.csv")), None
    )
    assert base.degrees.tolist() == pd.read_csv(JOBS / "data/wards_oodally2021.csv").degree.tolist()
    for factor in (0.471, 1.576):
        hours = base.with_sharing(factor).hours
        for axis in (0, 1):
            np.testing.assert_allclose(hours.sum(axis), base.hours.sum(axis))
        assert hours.min() >= 0 and hours.sum() - hours.trace() == pytest.approx(
            factor * (base.hours.sum() - base.hours.trace())
        )


def test_a_roster_gives_the_matrix_and_mistakes_are_named():
    roster = (
        MATRIX.rename(columns={"ward": "home"})
        .melt("home", None, "ward", "hours")
        .assign(hours=lambda rows: 35 * rows.hours)
    )
    np.testing.assert_allclose(read_hospital(ef.Table(WARDS), None, ef.Table(roster)).sharing, MATRIX[list("ABC")])
    for matrix, message in [
        (MATRIX.assign(C=[0, 0.3, 0.9]), "row 3: the shares of ward 'C' sum to 1.1, not 1"),
        (MATRIX.assign(ward=list("ABD")), "row 3, column 'ward': there is no ward 'D'"),
        (MATRIX.assign(D=0), "the column 'D' is no ward"),
        (MATRIX.iloc[:2], "one row for ward 'C'"),
    ]:
        with pytest.raises(ef.InputError, match=message):
            multi_ward(ef.Table(WARDS), ef.Table(matrix))


def test_a_scenario_takes_its_rate_from_a_single_ward_fit(tmp_path):
    WARDS.to_csv("wards.csv", index=False)
    MATRIX.to_csv("matrix.csv", index=False)
    (tmp_path / "summary.json").write_text('{"estimates": {"beta": 0.0, "Ep0": 2}}')
    model = {"name": "multi_ward", "tables": {"wards": "wards.csv", "matrix": "matrix.csv"}}
    options = {"runs": 64, "experiments": [{"name": "index", "vary": {"index_ward": "all"}}], **LOCAL}
    fitted = ef.study("scenarios", model, {"end": 40}, from_fit="summary.json", **options)
    assert fitted.tables["scenarios"].query("outcome == 'transmissions'")["mean"].tolist() == [0, 0, 0]
    assert any("take the estimates as exact" in warning for warning in fitted.warnings)
    drawn = ef.study("scenarios", model, {"end": 40}, **options | {"set": NO_EXTRAS | {"run.report": True}})
    assert (drawn.folder / "figures/reach.png").exists()
    with pytest.raises(ef.InputError, match="'index_ward' cannot be 'Z'"):
        ef.simulate(model, {"end": 1}, {"index_ward": "Z"})


def test_ward_files_whose_census_drifts(shared):
    def check(ward, census="flows"):
        data = shared / f"data/hospital/posneg_alltests_{ward}.csv"
        return ef.check(JOBS / "hospital_two_phase.toml", data=data, set={"model.options.census": census})

    assert "off by up to" in check("A_2")["warnings"][0]
    with pytest.raises(
        ef.InputError, match=r"B_1.csv: On 2020-04-06 .* discharge 2 patients, but .* only 1.*census = 'follow'"
    ):
        check("B_1")
    assert "To follow the census" in check("B_1", "follow")["warnings"][0]
    found = ef.loglik(
        JOBS / "hospital_two_phase.toml",
        shared / "data/hospital/posneg_alltests_C_1.csv",
        {"t_init": 100},
        particles=16,
    )
    tests = pd.read_csv(shared / "data/hospital/posneg_alltests_C_1.csv").query("Date <= '2020-04-30'")
    assert found.loglik == pytest.approx(tests.pos.sum() * np.log(0.01) + tests.neg.sum() * np.log(0.99), abs=1e-4)


def test_every_study_works_on_a_panel_of_wards():
    tiny = {"particles": 64, "replicates": 2}
    search = {"starts": 2, "stages": [{"passes": 2, "particles": 64}], "evaluation": tiny, "final": tiny}
    refit = {"repeats": 1, "sweeps": 1, "passes": 2, "particles": 64, "evaluation": tiny}
    keys = {
        "study": ["loglik", "search", "profile", "compare", "sensitivity", "recovery", "predict", "scenarios", "pmcmc"],
        "loglik": tiny,
        "search": search,
        "profile": refit | {"over": "beta0[P1]", "points": 4},
        "compare": {"values": {"beta1": [0.006]}},
        "sensitivity": {
            "scenarios": {"half": {"epsilon[P2]": 0.5}},
            "intervals": "beta2",
            "search": search,
            "refit": refit,
        },
        "recovery": {"outbreaks": 2, "search": search, "refit": refit},
        "predict": {"runs": 20, "sets": 4, "steps": 2, "particles": 64},
        "scenarios.runs": 20,
        "pmcmc": {"chains": 2, "warmup": 32, "draws": 8, "particles": 64, "runs": 20},
        "run.tracking": False,
    }
    found = ef.run(JOBS / "ward_isolation.toml", **LOCAL | {"set": keys})
    assert found.tables["comparison"].n_estimated.tolist() == [5, 3] and found.summary["failed_tasks"] == 0
    assert set(found.tables["prediction"].unit) == {"P1", "P2"} and len(found.tables["recovery"]) == 10
    assert len(list((found.folder / "figures").iterdir())) >= 14
