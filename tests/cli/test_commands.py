"""The commands, the ready jobs, and the code in the manual."""

import re
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from processes import tracked_runs
from support import JOBS, ROOT, cli, cli_json

import epifit as ef
from epifit.tracking.store import embedded_uri


def test_demo_goes_through_ray_and_mlflow(tmp_path):
    from mlflow import MlflowClient

    summary = cli_json("demo", "--out", "out")
    assert {
        "format",
        "study",
        "model",
        "seed",
        "seconds",
        "estimates",
        "loglik",
        "loglik_se",
        "aic",
        "intervals",
    } <= set(summary)
    assert summary["intervals"]["beta1"][0] < summary["estimates"]["beta1"] and summary == ef.load("out").summary
    job, children = tracked_runs(embedded_uri(), "out")
    assert (
        job.data.metrics["beta1"] == summary["estimates"]["beta1"]
        and job.data.params["data_sha256"] == summary["data_sha256"]
    )
    assert job.data.params["seed"] == "1" and job.data.tags["version.epifit"] == ef.__version__
    assert sum(run.data.tags["epifit.kind"] == "search" for run in children) == 48
    assert "figures/fit.png" in [
        each.path for each in MlflowClient(embedded_uri()).list_artifacts(job.info.run_id, "figures")
    ]
    assert re.search(r"<td>t_init</td><td>\d+ \w+ 2020</td>", (tmp_path / "out/report.html").read_text())
    assert ef.check("out/job.toml")["estimate"] == {"beta1": [0.1, 10], "beta2": [0.01, 2], "t_init": [-38, 10]}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.validation] * (name == "multi_ward_scenarios")) for name in ef.examples()],
)
def test_every_example_is_whole_when_copied(name):
    assert ef.check(ef.init(name, "copy"))["core_hours"] > 0


def test_simulated_data_are_read_back():
    cli("simulate", JOBS / "hospital_two_phase.toml", "--seed", 3, "--out", "made")
    made, bundled = pd.read_csv("made/simulated.csv"), pd.read_csv(JOBS / "data/hospital_simulated.csv")
    joined = made.merge(bundled, on=["Date", "Patients", "adm", "dd"])
    assert (
        list(made) == list(bundled)
        and len(joined) == 90
        and (joined.pos_x + joined.neg_x).equals(joined.pos_y + joined.neg_y)
    )
    assert "89 rows" in cli("check", JOBS / "hospital_two_phase.toml", "--data", "made/simulated.csv").stdout
    assert (
        "is the job's data"
        in cli(
            "simulate",
            JOBS / "seir.toml",
            "--data",
            "made/simulated.csv",
            "--set",
            "model=hospital_one_phase",
            "--set",
            "parameters={}",
            "--set",
            "estimate={}",
            "--out",
            "made",
            status=2,
        ).stderr
    )


def test_help_version_and_usage_errors():
    assert cli("--version").stdout == f"epifit {ef.__version__}\n" and "demo" in cli_json("init")
    assert "Cannot read absent.toml" in cli("run", "absent.toml", status=2).stderr
    assert "KEY=VALUE" in cli("run", JOBS / "seir.toml", "--set", "seed", status=2).stderr
    probe = "import sys, epifit.cli.main; print({'numpy', 'pandas', 'numba', 'ray', 'mlflow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site-packages")
        assert {"epifit/py.typed", "epifit/jobs/demo.toml"} <= set(wheel.namelist()) and any(
            "LICENSE" in name for name in wheel.namelist()
        )
    program = (
        "import sys; sys.path.insert(0, 'site-packages'); import epifit as ef; assert 'site-packages' in ef.__file__;"
        "print(len(ef.examples()), ef.run(ef.init('seir'), workers=0, "
        "set={'study': 'loglik', 'run.tracking': False}).report.exists())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == f"{len(ef.examples())} True\n"
