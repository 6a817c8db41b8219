"""What workers are sent, and how their deaths are met."""

import re
import subprocess
import sys
from collections import deque

import pandas as pd
import pytest

import epifit as ef
from epifit.runtime.batching import take_batch
from epifit.runtime.tasks import Task


@pytest.mark.parametrize(("actors", "size"), [(2, 2), (100, 2), (400, 8), (2000, 40)])
def test_calls_grow_with_the_pool(actors, size):
    waiting = deque([Task("quarter of a second", print, None)] * 200_000)
    assert len(take_batch(waiting, actors, 0.25)) == size and len(waiting) == 200_000 - size
    assert len(take_batch(waiting, actors, 0.25, alone={"quarter of a second"})) == 1


CRASHING = """
import os, epifit as ef
from epifit.fingerprint import fingerprint
from epifit.runtime.executors import OnRay
from epifit.runtime.tasks import Task

class Nothing:
    fingerprint = fingerprint("nothing")
    def prepare(self): pass

def work(shared, rng, number):
    if number == 3:
        os._exit(1)
    return {"number": number}

before = dict(os.environ)
for tasks in ([3, 1, 2], [4]):
    executor = OnRay(None, 2)
    done = [each for each in executor.run([Task(str(n), work, Nothing(), {"number": n}) for n in tasks], 1) if each]
    executor.close()
    print(sorted((task.key, str(result)) for task, result in done))
print({name for name in {*before, *os.environ} if before.get(name) != os.environ.get(name)})
"""


def test_a_task_that_kills_its_worker_fails_alone_and_ray_starts_twice():
    done = subprocess.run([sys.executable, "-c", CRASHING], capture_output=True, text=True, timeout=300)
    first, second, changed = done.stdout.splitlines()
    assert (
        re.search(r"'number': 1.*'number': 2.*'3', \"Failure\(cause='Its worker died", first)
        and "'number': 4" in second
    )
    assert changed == "set()", "the user's environment is as it was"


OWN_MODULES = {
    "own_helper": "import numba, threading\nSCALE, LOCK = 1, threading.Lock()\nunused = lambda: LOCK\n\n"
    "@numba.njit\ndef square(x):\n    return SCALE * x * x\n",
    "own_density": "import own_helper\nfrom own_helper import square\n\n"
    "def density(y, mean):\n    return -square(y - mean)\n\n"
    "def through_module(y, mean):\n    return -own_helper.square(y - mean)\n",
}


def test_functions_from_a_users_modules_reach_workers_that_cannot_import_them(tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()  # local workers can import from the current directory
    for name, source in OWN_MODULES.items():
        (elsewhere / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(elsewhere)
    import own_density

    def loglik(density):
        model = ef.Model("still")
        level = model.compartment("level", 2)
        model.flow(level, None, model.parameter("rate", 0) * level)
        model.observe("y", ef.Custom(density, mean=level))
        data = pd.DataFrame({"time": [1, 2], "y": [3, 5]})
        return ef.loglik(model, data, particles=16, replicates=2, workers=2).loglik

    with ef.cluster():
        assert loglik(own_density.density) == pytest.approx(-10)
        own_density.own_helper.SCALE = 3  # only in memory
        assert loglik(own_density.through_module) == pytest.approx(-30)
