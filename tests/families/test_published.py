"""The published results, on the real data. About two hours on two cores: pytest -m validation -s"""

import sys

import numpy as np
import pandas as pd
import pytest
from support import JOBS, ROOT

import epifit as ef

pytestmark = pytest.mark.validation


@pytest.fixture
def run(shared):
    def run(job, data="posneg_alltests.csv", **options):
        found = ef.run(JOBS / f"{job}.toml", data=shared / "data/hospital" / data, quiet=True, **options)
        print(f"\n{job}, {data}: {found.summary['seconds']:.0f} s\n{found}")
        return found

    return run


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_phase_search(run, seed):
    assert run("hospital_two_phase", seed=seed).loglik >= -311.6


def test_profile(run, shared):
    found = run("hospital_profile")
    published = pd.read_csv(shared / "reference/profile_beta1_published.csv")
    gaps = found.tables["profiles"].loglik - published.loglik
    intervals = found.tables["intervals"].query("quantity == 'beta1'").set_index("method")[["low", "high"]]
    print(intervals, f"\nfrom the published curve: {gaps.min():.2f} to {gaps.max():.2f}")
    assert len(gaps.dropna()) == 26 and gaps.abs().max() < 0.3
    np.testing.assert_allclose(found.intervals["beta1"], [0.92, 1.96], atol=0.1)
    np.testing.assert_allclose(intervals.loc["joint"], [0.76, 2.40], atol=0.1)


def test_tables_3_and_4(run):
    table = run("hospital_compare").tables["comparison"]
    print(table[["variant", "beta1", "beta2", "t_init", "loglik_se", "aic"]].round(2).to_string())
    np.testing.assert_allclose(table.aic[:7], [654.27, 639.97, 633.56, 629.89, 628.85, 630.19, 634.83], atol=0.6)
    assert (table.aic[7:] < np.array([628.4, 631.21]) + 0.6).all()


@pytest.mark.parametrize(
    ("ward", "published"),
    [("A_2", (139.4, 138.25)), ("C_0", (89.91, 91.59)), ("C_2", (57.62, 57.92)), ("C_3", (47.25, 45.25))],
)
def test_table_5(run, ward, published):
    rates, start = [0.001, 9.9], [-38, 30]
    one = {"name": "one", "model": "hospital_one_phase", "estimate": {"beta": rates, "t_init": start}}
    keys = {
        "estimate": {"beta1": rates, "beta2": rates, "t_init": start},
        "compare": {"variants": [one]},
        "search.starts": 200,
    }
    table = run("hospital_compare", f"posneg_alltests_{ward}.csv", set=keys).tables["comparison"]
    print(table.filter(["variant", "beta1", "beta2", "beta", "t_init", "aic"]).round(2).to_string())
    assert (table.aic < np.array(published) + 0.6).all()


def test_one_phase_search(run):
    assert run("hospital_one_phase").loglik == pytest.approx(-328, abs=0.5)


def test_recovery(run):
    found = run("hospital_recovery")
    print(found.tables["recovery_summary"].round(3).to_string())
    assert found.summary["recovery"]["outbreaks"] == 200 and found.summary["recovery"]["analysable"]
    assert (found.tables["recovery_summary"].coverage >= 0.904).all(), "three standard errors under 95%"


def test_whole_study(run):
    found = run("hospital_study")
    print(found.tables["intervals"].round(3).to_string(), found.summary["comparison"], found.summary["prediction"])
    assert set(found.intervals) == {*found.estimates, *found.derived}
    assert found.summary["comparison"][1]["delta_aic"] > 25


def test_particle_mcmc_and_smc(run):
    found = run("hospital_pmcmc")
    print(chains := found.summary["chains"])
    assert all(chains["r_hat"][rate] < 1.05 and chains["ess"][rate] > 400 for rate in ("beta1", "beta2"))
    np.testing.assert_allclose(found.intervals["beta1"], [0.92, 1.96], atol=0.15)

    sampled = run("hospital_smc")
    print(sampled.summary["smc"], ranking := sampled.summary["comparison"])
    chained, weighed = (each.tables["posterior_summary"].set_index("quantity") for each in (found, sampled))
    print(gaps := weighed[["mean", "low", "high"]].sub(chained[["mean", "low", "high"]]).div(chained.sd, axis=0))
    assert gaps["mean"].abs().max() < 0.1
    assert ranking[1]["delta_log_evidence"] < -10 and ranking[1]["log_evidence_se"] < 0.2


def test_sars_example_mixes():
    found = ef.run(JOBS / "sars_groups.toml", quiet=True)
    print(found.summary["seconds"], found.summary["chains"], found.summary["sars"])
    assert max(found.summary["chains"]["r_hat"].values()) < 1.05 and found.summary["sars"]["covered"] >= 9


def test_london_measles(monkeypatch):
    """Needs pypomp for its data: in this environment, or in that of PEER_PYTHON."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from common import python_peer
    from measles import measles_job

    if (inputs := python_peer("measles_inputs")) is None:
        pytest.skip(f"pypomp is not installed for {sys.executable} or PEER_PYTHON")
    job = measles_job(inputs)
    found = ef.loglik(job["model"]["declared"], job["data"]["frame"], particles=10_000, replicates=4, workers=2)
    print(found)
    assert found.loglik == pytest.approx(-3823, abs=3)


def test_questions(run, shared):
    found = run("hospital_questions")
    print(*found.findings, sep="\n")
    missed = found.tables["history_missed"].set_index("measure")
    recorded = pd.read_csv(shared / "data/hospital/posneg_fpt.csv").query("Date <= '2020-04-30'").pos.sum()
    print(missed, f"\nrecorded first positives: {recorded}")
    assert missed["mean"].seen == pytest.approx(recorded, rel=0.15) and missed.q025.cases > recorded
    averted = found.tables["averted"].query("variable == 'infections' and measure == 'averted'").set_index("scenario")
    assert averted["mean"]["no measures"] < averted["mean"]["measures a week later"] < 0
    assert averted.q025["measures a week earlier"] > 0 and not found.warnings
