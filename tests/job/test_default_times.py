"""No built-in model applies one outbreak's times to another's data, and no timed draw is lost in silence."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import JOBS

import epifit as ef
from epifit.driver.checking import check_job
from epifit.driver.loading import make_job, read_job

RATES = {"beta1": [0.1, 10], "beta2": [0.01, 2]}


def ward(first="2024-01-01"):
    dates = pd.date_range(first, periods=26).date
    return pd.DataFrame({"Date": dates, "neg": 3, "pos": np.arange(26) // 9, "Patients": 30, "adm": 0, "dd": 0})


def checked(model="hospital_two_phase", data=None, **keys):
    job = make_job({"model": model, "data": {"file": ward()} | (data or {}), "estimate": RATES} | keys)
    return check_job(job).context.problem


def codes(problem):
    return [each.code for each in problem.reading.warnings]


def test_the_refusal_gives_lines_that_mend_the_job():
    with pytest.raises(ef.InputError, match="does not set t_inflect or t_init") as refusal:
        checked()
    lines = re.findall(r"t_\w+ = \[.*?\]", str(refusal.value))
    assert lines == ["t_inflect = [2024-01-01, 2024-01-26]", "t_init = [2024-01-01, 2024-01-26]"]
    mended = checked(estimate=RATES | tomllib.loads("\n".join(lines)))
    assert len(mended.space) == 4 and not codes(mended)


def test_a_default_inside_the_run_is_refused_only_if_its_origin_is_another():
    with pytest.raises(ef.InputError, match=r"puts t_inflect at 2024-01-13"):
        checked(parameters={"t_init": 2})
    for data in ({"file": ward("2020-03-01"), "origin": "2020-03-11"}, {"file": ward().assign(Date=range(-10, 16))}):
        assert codes(checked(data=data)) == ["default_time_assumed"]


def test_a_default_that_cannot_matter_is_not_asked_for():
    assert checked(parameters={"E_init": 0}, estimate={"v": [0.5, 1]}).space.names == ["v"]


@pytest.mark.parametrize("times", [{"t_init": -4}, {"t_init": 26}, {"t_init": 3, "E_init": 0}])
def test_no_rate_matters_without_an_introduction(times):
    rates = RATES | {name: [0.1, 0.9] for name in ("alpha", "psi", "Zis", "omega")}
    with pytest.raises(ef.InputError, match=r"left to estimate\. beta1, beta2, alpha, psi, Zis and omega cannot"):
        checked(parameters={"t_inflect": 12} | times, estimate=rates)


def test_a_rate_that_ends_before_the_introduction_is_idle():
    assert checked(parameters={"t_inflect": 12, "t_init": 13}).space.names == ["beta2"]
    assert checked(parameters={"t_inflect": 12, "t_init": 12}).space.names == ["beta1", "beta2"]


def test_a_shipped_job_does_not_lend_its_times_to_other_data():
    data = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=4).date, "patients": [0, 1, 2, 2], "staff": 0})
    with pytest.raises(ef.InputError, match=r"Nothing is left .* t_init ranges from 2020-02-29 .* from 2023-12-31"):
        ef.check(JOBS / "single_ward.toml", data=data)
    with pytest.raises(ef.InputError, match="puts t_init before the start"):
        ef.loglik("single_ward", data)
    with pytest.raises(ef.InputError, match=r"no row between data\.start and data\.end"):
        ef.check(JOBS / "hospital_two_phase.toml", data=ward())


def test_a_draw_before_the_start_is_named_in_a_simulation_and_a_likelihood():
    with pytest.warns(UserWarning, match=r"'first \w+' never happens: its time is time -12.*Make t_init later"):
        data = ef.simulate("single_ward", end=5)
    options = {"particles": 16, "replicates": 1, "workers": 0}
    assert ef.loglik("single_ward", data, {"t_init": -1, "Eh0": 0}, **options).warning_codes == ["draw_before_start"]
    assert not ef.loglik("single_ward", data, {"t_init": 0}, **options).warning_codes


def test_sars_half_times_are_not_fixed_at_their_defaults():
    def read(**changes):
        job = read_job(JOBS / "sars_groups.toml", {"parameters": {}, "sars.fixed": ["beta_half"]} | changes)
        return [each.code for each in check_job(job).context.inputs["sars"][0].warnings if "case" not in each.code]

    assert read() == ["default_time_assumed"]
    assert read(parameters={"beta_half": 40}) == []
    with pytest.raises(ef.InputError, match=r"does not set beta_half.*take it out of sars\.fixed"):
        read(**{"data.origin": "2003-02-01"})
    assert read(parameters={"beta_floor": 1}, **{"sars.fixed": ["beta_half", "beta_floor"]}) == ["not_identified"]
