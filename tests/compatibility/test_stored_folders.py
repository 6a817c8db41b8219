"""What a release stored opens whole, and its stopped jobs finish."""

import json
from pathlib import Path

import pandas as pd
import pytest
from compatibility.released import CONTENTS, STOPPED, lay_out
from processes import journalled, tracked_runs
from support import LOCAL

import epifit as ef
from epifit.tracking.store import embedded_uri


def assert_same_tables(found, expected):
    assert found.tables.keys() == expected.tables.keys()
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)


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


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_job_finishes(name):
    lay_out(f"stopped/{name}")
    assert journalled("old")
    assert_same_tables(ef.run(f"{name}.toml", out="old", **LOCAL), ef.run(f"{name}.toml", out="new", **LOCAL))
