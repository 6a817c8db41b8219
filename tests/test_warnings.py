"""Every warning has a code, which stays with it wherever it goes."""

import ast
import copy
import json
import pickle
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from compatibility.released import lay_out
from support import LOCAL, NO_EXTRAS, ROOT, arrivals

import epifit as ef
from epifit.cautions import Caution, read_cautions, warning_keys
from epifit.cli import jobs, output, records
from epifit.fingerprint import fingerprint
from epifit.storage.folder import plain, read_json, write_json
from epifit.tracking.outbox import Outbox
from epifit.tracking.store import embedded_uri

PAGE = (ROOT / "docs/warnings.md").read_text()
WHOLE = pd.DataFrame({"time": [1, 2, 3, 4], "y": [48, 55, 47, 51]})
GAPPY = WHOLE.assign(y=[48, None, 47, 51])
SEARCH = {"starts": 2, "final": {"replicates": 2}, "evaluation": {"replicates": 1}}


def loglik(data, model=None, **keys):
    return ef.study("loglik", model or arrivals(), data, particles=16, replicates=2, **(LOCAL | keys))


def test_the_manual_lists_exactly_the_codes_in_the_source():
    codes = set()
    for path in (ROOT / "epifit").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "Caution":
                if isinstance(node.args[0], ast.Constant):
                    codes.add(node.args[0].value)
                else:
                    assert path.name == "cautions.py", f"{path}:{node.lineno}: the code must be a literal"
    assert all(re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", code) for code in codes)
    assert sorted(re.findall(r"^\| `(\w+)` \|", PAGE.partition("## The codes")[2], re.M)) == sorted(codes)


def test_a_caution_survives_copying_and_storing():
    from ray import cloudpickle

    caution = Caution("some_code", "Found this. Do that.")
    stored = warning_keys([caution])
    copies = [copy.deepcopy(caution), pickle.loads(pickle.dumps(caution)), pickle.loads(cloudpickle.dumps(caution))]
    copies += read_cautions(json.loads(json.dumps(plain(stored)))) + read_cautions(tomllib.loads(tomli_w.dumps(stored)))
    assert [(each.code, each) for each in copies] == [("some_code", "Found this. Do that.")] * 5
    assert json.loads(json.dumps(plain(caution))) == tomllib.loads(tomli_w.dumps({"a": caution}))["a"] == caution
    assert fingerprint(caution) == fingerprint(copies[1]) != fingerprint(Caution("another", caution))


def test_codes_stand_beside_the_texts(capsys):
    model = arrivals()
    model.check_data(lambda series: (series, ["Plain.", Caution("my_code", "Coded.")]))
    found = loglik(GAPPY, model, set={"run.tracking": False})
    assert found.warning_codes == found.summary["warning_codes"] == ["values_missing", "other", "my_code"]
    assert found.warnings[1:] == ["The data frame: Plain.", "The data frame: Coded."]
    output.print_summary(found.summary, found.folder, as_json=False)
    page = re.sub("<.*?>", "", found.report.read_text())
    for shown in (repr(found), found._repr_html_(), page, capsys.readouterr().err):
        assert "Plain. [other]" in shown and "Coded. [my_code]" in shown and "[values_missing]" in shown


def test_commands_without_a_folder_give_codes(capsys):
    GAPPY.to_csv("y.csv", index=False)
    Path("model.py").write_text("from support import arrivals\nmodel = arrivals()\n")
    Path("job.toml").write_text('study = "loglik"\nmodel.file = "model.py"\ndata.file = "y.csv"\n')
    Path("stays.csv").write_text("patient,ward,start,end\na,A,2020-03-01,2020-03-05\n")
    Path("tests.csv").write_text("patient,date,result\na,2020-03-02,pos\na,2020-04-02,neg\n")
    for command, code in (
        (lambda **keys: jobs.check(Path("job.toml"), **keys), "values_missing"),
        (lambda **keys: jobs.loglik(Path("job.toml"), workers=0, **keys), "values_missing"),
        (lambda **keys: records.prepare(Path("stays.csv"), Path("tests.csv"), **keys), "tests_left_out"),
    ):
        command(as_json=True)
        printed = json.loads(capsys.readouterr().out)
        command(as_json=False)
        assert printed["warning_codes"] == [code] and f"{printed['warnings'][0]} [{code}]" in capsys.readouterr().err


@pytest.mark.parametrize("key", ["start_from", "scenarios.from_fit"])
def test_a_reworded_warning_keeps_its_code_and_makes_no_other_job(key, capsys):
    ranges = {"rate": (1, 100)}
    ef.search(arrivals(), WHOLE, ranges, **SEARCH, **LOCAL, out="fit")
    keys = NO_EXTRAS | {key: "fit", "scenarios.outcomes": ["X"], "scenarios.runs": 2}
    keys |= {"estimate": ranges} if key == "start_from" else {}
    for text in ("As first worded.", "As worded later."):
        summary = read_json(Path("fit/summary.json"))
        summary["maximum"] |= warning_keys([Caution("some_code", text)])
        write_json(Path("fit/summary.json"), summary)
        found = ef.study("scenarios", arrivals(), WHOLE, out="next", workers=0, set=keys)
    assert "already finished" in capsys.readouterr().err
    if key == "start_from":
        assert found.summary["maximum"]["warning_codes"] == ["some_code"]
        assert ("some_code", "As first worded.") in zip(found.warning_codes, found.warnings, strict=True)


def test_a_folder_without_codes_opens_and_serves_start_from():
    lay_out("finished/profile")
    old = ef.load("old")
    assert old.warning_codes == ["uncoded"] and f"{old.warnings[0]} [uncoded]" in repr(old)
    keys = NO_EXTRAS | {"study": "loglik", "start_from": "old", "loglik.particles": 64}
    found = ef.run("profile.toml", **(LOCAL | {"set": keys}))
    assert found.summary["steps"] == ["loglik"]
    assert ("uncoded", old.warnings[0]) in zip(found.warning_codes, found.warnings, strict=True)


def test_the_manuals_filters_find_runs_in_mlflow():
    from mlflow import MlflowClient

    keys = NO_EXTRAS | {"run.experiment": "warnings"}
    for name, data, more in (
        ("clean", WHOLE, {}),
        ("gappy", GAPPY, {"data.end": 9}),
        ("short", WHOLE, {"data.end": 9}),
    ):
        loglik(data, out=name, set=keys | more | {"name": name})
    outbox = Outbox(Path("clean"))
    outbox.log(tags={"epifit.kind": "search"}, child="start 1")
    outbox.close()
    runs = {name: ef.sync(name) for name in ("clean", "gappy", "short")}
    client = MlflowClient(embedded_uri())
    gappy = client.get_run(runs["gappy"])
    assert {key: value for key, value in gappy.data.tags.items() if key.startswith("epifit.warning")} == {
        "epifit.warnings": "2",
        "epifit.warning_codes": "data_end_early,values_missing",
        "epifit.warning.data_end_early": "1",
        "epifit.warning.values_missing": "1",
    }
    found = {
        label: {run.info.run_name for run in client.search_runs([gappy.info.experiment_id], condition)}
        for label, condition in re.findall(r"^\| (.*) \| ``(.*)`` \|$", PAGE, re.M)
    }
    assert found == {
        "With no warnings": {"clean"},
        "With any": {"gappy", "short"},
        "With a code": {"gappy"},
        "Without a code": {"clean", "short"},
    }
