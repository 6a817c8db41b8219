"""The models of wards that share staff."""

import numpy as np
import pandas as pd
import pytest
from support import JOBS, LOCAL, NO_EXTRAS, assert_mean, paths, series

import epifit as ef
from epifit.families.wards.model import multi_ward, single_ward
from epifit.families.wards.staffing import read_hospital
from epifit.language.evaluate import evaluate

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


def test_a_single_ward_has_no_parameters_of_a_screening_area():
    assert not {"T_ExCli", "screening_staff"} & set(single_ward().parameter_names)
