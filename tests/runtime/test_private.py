"""The Ray that `epifit run` starts ahead: when it is started, when it is used, and that it leaves nothing."""

from pathlib import Path

import psutil
import pytest

from epifit.cli import early
from epifit.runtime import private


@pytest.mark.parametrize(
    ("text", "sets", "flags", "expected"),
    [
        ("", [], {}, [4]),
        ("run.workers = 3", ["seed=2"], {}, [3]),
        ("run.workers = 0", [], {"workers": 2}, [2]),
        ("run.workers = 3", ["run.workers=0"], {}, []),
        ("", ["run={workers=0}"], {}, []),
        ("", ["run.address=auto"], {}, []),
        ("run.address = 'auto'", [], {}, []),
        ("", [], {"address": "auto"}, []),
        ("", [], {"out": Path("finished")}, []),
        ("run.workers = 'many'", [], {}, []),
        ("run = 3", [], {}, []),
        ("not a job", [], {}, []),
    ],
)
def test_it_is_started_only_for_a_job_that_may_use_it(text, sets, flags, expected, monkeypatch):
    started = []
    monkeypatch.setattr(early, "started_early", started.append)
    monkeypatch.setattr(early, "available_cores", lambda: 4)
    Path("job.toml").write_text(text)
    Path("finished").mkdir()
    Path("finished/summary.json").touch()
    early.ray_if_likely(Path("job.toml"), sets, **{"out": None, "workers": None, "address": None} | flags)
    assert started == expected


@pytest.mark.parametrize("is_changed", [False, True])
def test_it_is_used_unless_the_environment_has_changed_and_leaves_nothing(is_changed, monkeypatch):
    before = set(psutil.Process().children())
    with private.started_early(1):
        (ahead,) = private._early
        if is_changed:
            monkeypatch.setenv("SET_BY_A_MODEL_FILE", "1")
        used = private.private_ray(1)
        used.close()
    assert (used is ahead) != is_changed and set(psutil.Process().children()) <= before
    assert not any(Path(each.settings["RAY_TMPDIR"]).exists() for each in (ahead, used))
