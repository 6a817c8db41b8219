"""A study is one module and one line; a family of models is one folder. Each is added to a copy of the package."""

import json
import os
import shutil
from pathlib import Path

import pytest
from support import ROOT, cli_json

STUDY = """
from dataclasses import dataclass

from epifit.job.estimates import ANY_KIND
from epifit.job.study import Study, StudyResult
from epifit.report.parts import Section
from epifit.runtime.tasks import Task, all_of
from epifit.settings import Count, Settings


class Doubling(Settings):
    times: Count = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class DoublingResult(StudyResult):
    key = "doubling"
    rate: float


def double(target, rng, value, times):
    return {"value": value * 2**times}


def check(context, settings):
    context.problem.require_observations()
    return 1


def plan(context, settings):
    arguments = {"value": context.values_at(context.estimate(*ANY_KIND))["rate"], "times": settings.times}
    (found,) = yield from all_of([Task("doubling", double, context.problem.target, arguments)])
    return DoublingResult(rate=found["value"])


def section(stored):
    return Section("Doubled", f"The rate would be {stored.summary['doubling']['rate']:.1f}.")


STUDY = Study(Doubling, check, plan, {"doubling": section}, uses=ANY_KIND, effort=("times",))
"""
FAMILY = """
import pandas as pd

from epifit.job.study import Family
from epifit.language.builder import Model
from epifit.language.observations import Poisson
from epifit.report.parts import Section


def steady(beds: int = 1):
    model = Model("steady", stepper="ode")
    model.observe("y", Poisson(model.parameter("rate", 1) * model.compartment("beds", beds)))
    model.tables["beds"] = pd.DataFrame({"beds": [beds]})
    return model


FAMILY = Family({"steady": steady}, sections={"model_beds": lambda stored: Section("The beds")})
"""
JOB = """
study = ["search", "doubling"]
model = { name = "steady", options = { beds = 2 } }
data = "data.csv"
estimate.rate = [0.1, 50]
search.starts = 2
doubling.times = 3
run = { workers = 0, tracking = false }
"""


def test_a_toy_study_of_a_toy_family(tmp_path):
    package = shutil.copytree(ROOT / "epifit", tmp_path / "copy/epifit")
    (package / "studies/doubling.py").write_text(STUDY)
    catalogue = package / "catalogue.py"
    catalogue.write_text(catalogue.read_text().replace('    "rt",\n', '    "rt",\n    "doubling",\n'))
    (package / "families/toy").mkdir()
    (package / "families/toy/__init__.py").write_text(FAMILY)
    Path("job.toml").write_text(JOB)
    Path("data.csv").write_text("time,y\n1,8\n2,12\n")

    summary = cli_json("run", "job.toml", "--out", "out", env=os.environ | {"PYTHONPATH": str(package.parent)})
    assert summary["doubling"]["rate"] == pytest.approx(5 * 8, rel=1e-4)
    page = Path("out/report.html").read_text()
    assert "The rate would be 40.0." in page and "<h2>The beds</h2>" in page
    assert json.loads(Path("out/manifest.json").read_text())["methods"]["doubling"] == 1
