"""What a release stored opens whole, and its stopped jobs finish."""

import json
import shutil
from pathlib import Path

import pytest
from compatibility.released import CONTENTS, FORMAT_1, STOPPED, lay_out
from processes import journalled, tracked_runs
from support import LOCAL, NO_EXTRAS, assert_same_tables

import epifit as ef
from epifit.tracking.store import embedded_uri


@pytest.mark.parametrize("name", CONTENTS)
def test_a_finished_folder_opens_whole(name):
    lay_out(f"finished/{name}")
    found = ef.load("old")
    assert found.summary == json.loads(Path("old/summary.json").read_text()) and found.summary["format"] == 1
    assert {key: [len(table), *table.columns] for key, table in found.tables.items()} == CONTENTS[name]["tables"]
    assert "Folder" in repr(found) and all(found.plot(figure).axes for figure in CONTENTS[name]["figures"][:1])
    with pytest.raises(ef.InputError) as refusal:
        found.plot("?")
    assert all(figure in str(refusal.value) for figure in CONTENTS[name]["figures"])


def test_a_finished_folder_goes_to_mlflow_and_back():
    lay_out("finished/search")
    assert ef.pull(ef.sync("old"), "pulled").summary == ef.load("old").summary
    assert len(tracked_runs(embedded_uri(), "old")[1]) == 3


def test_a_later_format_is_refused():
    lay_out("finished/search")
    Path("old/manifest.json").write_text('{"format": 99}')
    with pytest.raises(ef.InputError, match="has format 99"):
        ef.load("old")


# Jobs of a declared model, whose simulators have been corrected since, so that none of their tasks may be reused.
DECLARED = {name for name in CONTENTS if "model.file" in (FORMAT_1 / f"inputs/{name}.toml").read_text()}
# Nor may those of a study whose own method has been raised.
REPEATED = DECLARED | {"abc", "community", "rt", "sars"}
ALOUD = LOCAL | {"quiet": False}


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_job_finishes(name, computed, capsys):
    lay_out(f"stopped/{name}")
    stored = {key.partition("#")[0] for key in journalled("old")}
    finished = ef.run(f"{name}.toml", out="old", **ALOUD)
    again, said = stored & set(computed), capsys.readouterr().err
    reused = {key for key in stored - again if not key.startswith("profile/")}  # today's profile has other keys
    assert stored and reused == (set() if name in REPEATED else stored)
    assert ("method of simulation has changed" in said) == (name in DECLARED - {"own_step"})
    assert ("method of profile has changed" in said) == (name == "profile")
    assert ("method of abc has changed" in said) == (name == "abc")
    assert ("computed afresh" in said) == (name == "own_step")
    assert_same_tables(finished, ef.run(f"{name}.toml", out="new", **LOCAL))


@pytest.mark.parametrize("name", CONTENTS)
def test_old_tasks_are_never_mixed_with_those_of_another_method(name, computed):
    """Stopped at the last moment, with every task in its journal."""
    lay_out(f"finished/{name}")
    Path("old/summary.json").unlink()
    finished = ef.run(f"{name}.toml", out="old", **LOCAL)
    assert name in REPEATED or not [key for key in computed if not key.startswith("posterior/") and "/runs/" not in key]
    assert_same_tables(finished, ef.run(f"{name}.toml", out="new", **LOCAL))


@pytest.mark.parametrize("name", CONTENTS)
def test_a_summary_keeps_its_keys_and_a_finished_folder_loses_nothing(name):
    lay_out(f"finished/{name}")
    before = ef.load("old")
    today = ef.run(f"{name}.toml", out="old", **LOCAL)
    for key, part in before.summary.items():
        assert key in today.summary and (not isinstance(part, dict) or part.keys() <= today.summary[key].keys())
    (kept,) = [*Path("old").glob("earlier/*")] or ["old"]
    assert ef.load(kept).summary == before.summary
    assert_same_tables(ef.load(kept), before)
    assert (kept == "old") == (len(before.summary["steps"]) == 1 and name not in REPEATED)


def test_a_stopped_job_is_found_under_its_old_name_and_stays_one_mlflow_run(computed):
    lay_out("stopped/search", to := "epifit-results/search-0123abcd")
    stopped = ef.sync(to)
    for _ in range(2):
        assert ef.run("search.toml", **LOCAL).folder.samefile(to)
    assert computed.count("search/stage1/3") == computed.count("search/stage1/1") == 1
    assert ef.sync(to) == stopped and tracked_runs(embedded_uri(), to)[0].info.status == "FINISHED"


def test_an_edited_model_is_refused_and_more_effort_extends(computed):
    lay_out("finished/search")
    shutil.copytree("old", "more")
    ef.run("search.toml", out="more", **LOCAL)
    computed.clear()
    more = LOCAL | {"set": NO_EXTRAS | {"search.starts": 4}}
    extended = ef.run("search.toml", out="more", **more)
    assert [key for key in computed if "stage" in key] == ["search/stage1/4"]
    assert_same_tables(extended, ef.run("search.toml", out="new", **more))
    Path("sis.py").write_text(Path("sis.py").read_text().replace("0.8 * I", "0.4 * I"))
    with pytest.raises(ef.InputError, match=r"different job: model\.file changed"):
        ef.run("search.toml", out="old", **LOCAL)


def test_further_studies_start_from_an_old_folder():
    lay_out("finished/pmcmc")
    old = ef.load("old")
    drawn = old.then("scenarios", runs=50, quiet=True)
    assert drawn.summary["steps"] == ["scenarios"] and drawn.estimates == old.estimates and drawn.aic is None
    assert drawn.summary["maximum"]["aic"] == old.aic and drawn.loglik != old.loglik
    Path("sis.py").write_text(Path("sis.py").read_text().replace("0.8 * I", "0.4 * I"))
    assert old.then(
        "profile", points=3, repeats=1, sweeps=1, passes=1, evaluation={"particles": 16}, quiet=True
    ).summary["steps"] == ["search", "profile"]
