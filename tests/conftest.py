import os
import sys
from pathlib import Path

import hypothesis
import pytest
from hypothesis.internal.conjecture import providers

sys.path.insert(0, str(Path(__file__).parent))

from epifit.tracking.store import client_environment

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
hypothesis.settings.load_profile("seeded")
# Hypothesis also draws numbers found in whichever of our modules are imported, so the order of tests would matter.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory):
    """Tests never touch the user's MLflow store or cluster, nor send telemetry."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("MLFLOW_", "RAY_"))]:
            patch.delenv(name)
        for name, value in client_environment().items():
            patch.setenv(name, value)
        patch.setenv("EPIFIT_DATA_DIR", str(tmp_path_factory.mktemp("store")))
        yield


@pytest.fixture(autouse=True)
def scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def computed(monkeypatch):
    """The keys of the tasks that are run in this process, in order."""
    from epifit.runtime import executors

    keys, perform = [], executors.perform
    monkeypatch.setattr(executors, "perform", lambda *call: keys.append(call[2][0]) or perform(*call))
    return keys


@pytest.fixture
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the real data and reference results are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The result folder of the search that the fault tests disturb, from a run in one process."""
    from processes import SLOW_SEARCH
    from support import cli

    folder = tmp_path_factory.mktemp("undisturbed")
    cli(*SLOW_SEARCH, "--out", folder, "--workers", 0, "--set", "run.tracking=false")
    return folder
