"""More effort extends a job."""

from pathlib import Path

import pandas as pd
import pytest
from processes import tracked_runs
from support import LOCAL, NO_EXTRAS, SIS_CASES, assert_same_tables, sis

import epifit as ef
from epifit.catalogue import STUDIES
from epifit.storage import folder as layout
from epifit.tracking.store import embedded_uri

DATA = pd.DataFrame({"day": range(1, 9), "cases": SIS_CASES[:8]})
TINY = {"particles": 32, "replicates": 2}
SEARCH = {"starts": 3, "stages": [{"passes": 2, "particles": 32}] * 2, "evaluation": TINY, "final": TINY}
REFIT = {"repeats": 2, "sweeps": 2, "passes": 2, "particles": 32, "evaluation": TINY}
SECTIONS = {
    "search": SEARCH,
    "profile": REFIT | {"over": "beta", "points": 4},
    "abc": {"population": 20, "batch": 20, "generations": 2},
    "pmcmc": {"chains": 2, "warmup": 32, "draws": 8, "segment": 8, "particles": 32, "runs": 8},
    "recovery": {"outbreaks": 2, "search": SEARCH, "refit": REFIT},
    "scenarios": {"runs": 256},
}


def run(study, changes=None, **options):
    keys = NO_EXTRAS | {f"{name}.{k}": v for name, own in SECTIONS.items() for k, v in own.items()} | (changes or {})
    return ef.study(
        study, sis(), DATA, estimate={"beta": [0.1, 6], "gamma": [0.1, 3]}, **options, **LOCAL | {"set": keys}
    )


@pytest.mark.parametrize("out", ["out", None])
@pytest.mark.parametrize(
    ("key", "more", "counted", "share"),
    [
        ("search.starts", 6, "search/stage", 1 / 2),
        ("profile.points", 7, "profile/beta/0/march/", 0),
        ("abc.generations", 4, "abc/1/1/", 0),
        ("pmcmc.draws", 24, ("pmcmc/0", "pmcmc/1", "pmcmc/2"), 2 / 3),
        ("recovery.outbreaks", 3, ("recovery/1", "recovery/2"), 0),
        ("scenarios.runs", 512, "scenarios/", 1 / 2),
    ],
)
def test_the_tasks_that_hold_are_reused_and_the_tables_are_a_fresh_runs(key, more, counted, share, out, computed):
    study = key.partition(".")[0]
    first = run(study, out=out)
    computed.clear()
    extended, added = run(study, {key: more}, out=out), [*computed]
    computed.clear()
    fresh = run(study, {key: more}, out="fresh")
    assert_same_tables(extended, fresh)
    assert extended.summary | {"seconds": 0} == fresh.summary | {"seconds": 0}
    assert sum(k.startswith(counted) for k in added) == pytest.approx(
        share * sum(k.startswith(counted) for k in computed)
    )
    assert 0 < len(added) < len(computed)
    (kept,) = Path("out/earlier").iterdir() if out else [first.folder]
    assert_same_tables(ef.load(kept), first)


def test_each_effort_has_its_own_mlflow_run_and_its_own_further_studies():
    first = run("search", out="out")
    ef.sync("out")
    more = run("search", {"search.starts": 9}, out="out")
    (kept,) = Path("out/earlier").iterdir()
    assert ef.sync("out") != ef.sync(kept)
    for folder, starts in (("out", 9), (kept, 3)):
        job, children = tracked_runs(embedded_uri(), folder)
        assert job.data.params["search.starts"] == str(starts) and len(children) == starts
    assert first.then("scenarios", quiet=True).estimates == first.estimates != more.estimates


def test_a_crash_while_results_are_set_aside_loses_and_mixes_nothing(monkeypatch):
    first = run("search", out="out")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(layout, "set_aside", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        run("search", {"search.starts": 5}, out="out")
    assert len(run("search", {"search.starts": 5}, out="out").tables["starts"]) == 5
    assert_same_tables(ef.load(*Path("out/earlier").iterdir()), first)


def test_any_other_setting_makes_another_job():
    run("search", out="out")
    with pytest.raises(ef.InputError, match=r"different job: search\.halving changed"):
        run("search", {"search.starts": 5, "search.halving": 9}, out="out")
    assert all(set(study.effort) <= set(study.settings.model_fields) for study in STUDIES.values())
