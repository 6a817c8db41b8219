"""The hospital model against its paper, and its checks on the census."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    JOBS,
    LOCAL,
)

import epifit as ef
from epifit.families.hospital import model as hospital


@pytest.mark.validation
def test_every_reference_likelihood_of_the_hospital_model(shared):
    for row in pd.read_csv(shared / "reference/hospital_loglik.csv").to_dict("records"):
        values = {name: row[name] for name in ("beta1", "beta2", "t_inflect", "t_init", "E_init")}
        found = ef.loglik(
            JOBS / "hospital_two_phase.toml", shared / "data/hospital" / row["data"], values, se=0.03, workers=0
        )
        print(row["data"], values, f"{found.loglik:.3f} ± {found.se:.3f}, reference {row['loglik']}")
        assert found.loglik == pytest.approx(row["loglik"], abs=0.15)


def test_next_generation_r0_is_equation_4_of_the_hospital_paper():
    model = hospital.one_phase()
    infected = [model[stage + mark] for stage in ("E", "Es", "Ea", "Is", "Ia") for mark in ("", "T")]
    model.derive("by_matrix", model.reproduction_number(infected, {model["S"]: 300}))
    spec = model.freeze()
    stage = 0.63 * 2.3 + 7
    found = spec.quantity_values(spec.values({"beta": 0.38}), 50)
    assert found["by_matrix"] == pytest.approx(0.38 * (0.7 * stage + 0.3 * 0.35 * stage)) == found["R0"]
    general = spec.quantity_values(spec.values({"kappa2": 2, "kappa3": 0.4}), 50)
    assert general["by_matrix"] == pytest.approx(general["R0"])


def test_direct_estimates(tmp_path):
    days = np.arange(1, 41)
    tests = pd.DataFrame({"TimeSincefirstPCRPos": days, "cov": (days <= 19).astype(int)})
    assert ef.study("shedding", data=tests, **LOCAL).summary["shedding"]["days"] == 12
    retest = ef.study("retest", first=314, symptomatic=34, repeat=211, **LOCAL).summary["retest"]
    shares = stats.binom.ppf([0.025, 0.975], 559, 211 / 559) / 559
    assert retest["rate"] == 211 / 348 and retest["interval"] == pytest.approx(shares / (1 - shares), abs=0.01)


def test_hospital_outputs_follow_equations_5_and_23():
    frame = ef.simulate(JOBS / "hospital_two_phase.toml", states=True, at_least={"infections": 50})
    assert frame.Patients.equals(
        frame[[stage + mark for stage in ("S", "E", "Es", "Ea", "Is", "Ia", "Rp", "R") for mark in ("", "T")]].sum(
            axis=1
        )
    )
    undetected = frame.Es + frame.Is + 0.3 * frame.EsT + 0.2 * frame.IsT
    np.testing.assert_allclose(frame.undetected_symptomatic.astype(float), undetected.astype(float))
    spec = hospital.two_phase().freeze()
    found = spec.quantity_values(spec.defaults, 50)
    assert found["R0_combined"] == pytest.approx((16 * found["R0_before"] + 38 * found["R0_after"]) / 54)
    assert found["R0_before"] == pytest.approx(8.72, abs=0.02) and found["efficacy"] == pytest.approx(1 - 0.19 / 1.28)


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
