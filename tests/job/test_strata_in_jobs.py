"""What a job says of stratified parameters, and the files that its model reads."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

import epifit as ef
from epifit.driver.checking import check_job
from epifit.driver.identity import Identity
from epifit.driver.loading import read_job
from epifit.driver.submit import stage
from epifit.job.unknowns import unknowns
from epifit.job.variants import Variant, variant_problem
from epifit.tracking.outbox import mlflow_key

MODEL = """
import epifit as ef

def arrivals(sizes: ef.Table):
    N, model = ef.read_strata(sizes), ef.Model("arrivals", stepper="ode")
    new = model.counter("new", strata=N)
    model.flow(None, model.compartment("X", N), model.parameter("rate", 1, strata=N) * N, count=new)
    model.observe("cases", ef.Poisson(new))
    return model
"""
JOB = """
data = "cases.csv"
model = { file = "model.py", tables = { sizes = "sizes.csv" } }
estimate.rate = [0.1, 10]
"""
SIZES = pd.DataFrame({"age": ["<5", "<5", "5+", "5+"], "place": ["St. Ives", "York"] * 2, "size": [1, 2, 3, 4]})
NAMES = ["rate[<5,St. Ives]", "rate[<5,York]", "rate[5+,St. Ives]", "rate[5+,York]"]


@pytest.fixture(autouse=True)
def files():
    Path("job").mkdir()
    Path("job/model.py").write_text(MODEL)
    Path("job/job.toml").write_text(JOB)
    SIZES.to_csv("job/sizes.csv", index=False)
    rows = (SIZES.assign(day=day, cases=SIZES["size"] * day, year_seen=unit) for day in (1, 2) for unit in "AB")
    (cases := pd.concat(rows)).to_csv("job/both.csv", index=False)
    cases[cases.year_seen == "A"].to_csv("job/cases.csv", index=False)


def checked(changes=None, path="job/job.toml"):
    return check_job(read_job(Path(path), changes))


def test_the_narrowest_name_decides():
    given = {"parameters.rate[5+,York]": 4, "parameters.rate[St. Ives]": 3, "parameters.rate": 2}
    given |= {"estimate.rate[York]": [1, 5], "priors.rate": {"exponential": 2}, "priors.rate[<5]": {"gamma": [2, 1]}}
    context = checked(given).context
    assert context.problem.values == dict(zip(NAMES, [3, 2, 3, 4], strict=True))
    assert {axis.name: axis.high for axis in context.problem.space} == dict(zip(NAMES, [10, 5, 10, 5], strict=True))
    priors = unknowns(context).priors
    assert [priors[name].kind for name in NAMES] == ["gamma", "gamma", "exponential", "exponential"]
    fixed = variant_problem(context, Variant(name="v", parameters={"rate": 2.5}))
    assert fixed.fixed == dict.fromkeys(NAMES, 2.5)
    with pytest.raises(ef.InputError, match=r"Both .* speak of 'rate\[<5,York\]'"):
        checked({"parameters.rate[York]": 1, "parameters.rate[<5]": 2})


def test_each_stratum_has_its_own_name_in_mlflow():
    assert len(set(map(mlflow_key, NAMES))) == 4


def test_a_panel_may_separate_a_stratified_parameter():
    panel = {"by": "year_seen", "separate": ["rate"], "units": {"B": {"parameters": {"rate[York]": 7}}}}
    problem = checked({"data.file": "both.csv", "panel": panel}).context.problem
    assert problem.fixed == {"rate[<5,York][B]": 7, "rate[5+,York][B]": 7}
    assert len(problem.space.names) == 6


def test_a_file_counts_by_its_content_and_travels_with_the_job():
    first = Identity(checked()).parts["model"]
    SIZES.iloc[::-1, [1, 0, 2]].to_csv("job/sizes.csv", index=False)
    assert Identity(checked()).parts["model"] == first
    Path("staged").mkdir()
    stage(read_job(Path("job/job.toml")), ["search"], Path("staged"))
    SIZES.assign(size=9).to_csv("job/sizes.csv", index=False)
    assert Identity(checked()).parts["model"] != first
    assert tomllib.loads(Path("staged/job.toml").read_text())["model"]["tables"]["sizes"].startswith("inputs/")
    assert Identity(checked(path="staged/job.toml")).parts["model"] == first


def test_a_path_in_a_model_file_is_beside_it():
    wanted = Identity(checked()).parts["model"]
    Path("job/model.py").write_text(MODEL.replace("sizes: ef.Table", "sizes='sizes.csv'"))
    assert Identity(checked({"model.tables": {}})).parts["model"] == wanted
    Path("job/sizes.csv").unlink()
    with pytest.raises(ef.ModelError, match=r"model.py, line 5: There is no file .*\[model.tables\]"):
        checked({"model.tables": {}})
