"""Names do not act in secret."""

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, NO_EXTRAS, arrivals, assert_same_tables

import epifit as ef

DATA = pd.DataFrame({"time": [1, 2, 3], "cases": [48, 55, 47]})
CHAINS = {"chains": 2, "warmup": 32, "draws": 8, "particles": 16, "runs": 200}
KEYS = {"search.starts": 2, "pmcmc": CHAINS, "predict": {"runs": 200, "sets": 4, "steps": 1}}


def run(studies, model, data=DATA, estimate=None, **keys):
    keys = NO_EXTRAS | KEYS | {"study": studies} | keys
    return ef.search(model, data, estimate or {"rate": [100, 2000]}, **LOCAL | {"set": keys})


def test_a_counter_and_a_column_of_one_name_are_told_apart():
    def results(counter):
        return run(["predict", "scenarios", "pmcmc"], arrivals(counter, "cases", 0.1), scenarios={"outcomes": counter})

    clashing, apart = results("cases"), results("state_cases")
    assert (
        clashing.tables.pop("scenarios")["mean"][0]
        == apart.tables.pop("scenarios")["mean"][0]
        == pytest.approx(500, rel=1e-4)
    )
    for found in (clashing, apart):
        del found.tables["filtered_states"]
    assert_same_tables(clashing, apart)
    assert clashing.tables["prediction"].query("variable == 'state_cases'").observed.isna().all()
    model = arrivals("cases", "cases", 0.1)
    assert ef.simulate(model, None, {"rate": 500}, end=1, states=True, at_least={"state_cases": 499}).state_cases[
        0
    ] == pytest.approx(500)
    with pytest.raises(ef.InputError, match="None of"):
        ef.simulate(model, None, {"rate": 500}, end=1, at_least={"cases": 499})


def test_only_predict_knows_the_name_infections_and_it_means_the_counter():
    data, studies = DATA.assign(cases=[1, 0, 0]), ["search", "pmcmc", "scenarios"]
    named, plain = (run(studies, arrivals(name, "cases"), data, {"rate": [0.01, 3]}) for name in ("infections", "new"))
    assert named.summary["posterior_predictive"] == {"runs": 200, "kept": 200, "at_least": {}}
    np.testing.assert_array_equal(*(each.tables["posterior_predictive"]["mean"] for each in (named, plain)))
    both = run(["predict"], arrivals("infections", "infections", 0.1), DATA.rename(columns={"cases": "infections"}))
    assert both.summary["prediction"]["at_least"] == {"state_infections": 3}


def test_conditioning_is_stated_in_the_summary_and_the_figure():
    rule = {"at_least": {"cases": 150}}
    keys = {name: KEYS[name] | rule for name in ("predict", "pmcmc")}
    keys["recovery"] = rule | {"outbreaks": 2, "search": {"starts": 1}}
    found = run(["predict", "pmcmc", "recovery"], arrivals("new", "cases", 0.1), **keys)
    for part in ("prediction", "posterior_predictive", "recovery"):
        assert found.summary[part]["at_least"] == {"cases": 150}
        assert "cases reaches 150" in found.plot(part).get_suptitle()
    assert repr(found).count("cases reaches 150") == 3
    with pytest.raises(ef.InputError, match=r"pmcmc\.at_least names 'case'.*Did you mean 'cases'"):
        run(["pmcmc"], arrivals("new", "cases"), pmcmc={"at_least": {"case": 1}})


@pytest.mark.parametrize(("name", "study"), [("weight", "abc"), ("weight", "pmcmc"), ("draw", "pmcmc")])
def test_a_parameter_may_have_the_name_of_a_posteriors_column(name, study):
    abc = {"population": 50, "generations": 3}
    found, plain = (
        run([study], arrivals("new", "cases", rate=own), DATA, {own: [1, 99]}, abc=abc) for own in (name, "rate")
    )
    np.testing.assert_array_equal(found.tables["posterior"][name], plain.tables["posterior"].rate)
    pd.testing.assert_frame_equal(*(each.then("scenarios", quiet=True).tables["scenarios"] for each in (found, plain)))
    assert found.plot("posterior").axes


def test_a_quantity_does_not_take_the_place_of_a_comparisons_column():
    model = arrivals("new", "cases")
    model.derive("aic", -model["rate"])
    table = run(["compare"], model, estimate={"rate": [1, 99]}, compare={"values": {"rate": [40]}}).tables["comparison"]
    assert table.aic.tolist() == (2 * table.n_estimated - 2 * table.loglik).tolist() and table._aic[1] == -40
