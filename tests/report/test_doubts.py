"""Every warning is classified, and marks the results that it bears on and no others."""

import re
from pathlib import Path

import pandas as pd
from support import ROOT

from epifit.cautions import Caution, warning_keys
from epifit.fitting.ends import Ending, pressed_warnings
from epifit.job.idle import Idle
from epifit.report.doubts.codes import KINDS
from epifit.report.opening import Opening
from epifit.report.parts import Finding, Section
from epifit.sampling.learning import unmoved_cautions
from epifit.storage.folder import Stored

NAMES = ["a", "b[0-4,x]", "range", "R0", "period"]
SUMMARY = {
    "estimates": dict.fromkeys(NAMES[:3], 1.0),
    "derived": {"R0": 2.0, "period": 3.0},
    "fixed": {"idle": 1},
    "structure": {"depends_on": {"R0": ["a", "range"], "period": ["range"]}},
}
SECTIONS = {
    "history": Section("", findings=[Finding("history", "past")]),
    "forecast": Section("", findings=[Finding("next", "cases", ("forecast_not_fed_back",)), Finding("next", "beds")]),
    "rt": Section("", findings=[Finding("spread", "windows")]),
}


def marked(*warnings, steps=(), **keys):
    summary = SUMMARY | warning_keys(warnings) | {"warning_steps": steps} | keys
    opening = Opening(Stored(Path(), summary, {}, {}), SECTIONS)
    found = {name for name in NAMES if opening.marks.of_estimates([name])}
    return found | {each.text for each in opening.statements if each.section and each.doubts}


def test_every_code_is_classified():
    """The manual is tested to list every code in the source."""
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/warnings.md").read_text().partition("## The codes")[2], re.M)
    assert sorted(KINDS) == sorted(listed), "classify each code in epifit/report/doubts/codes.py"
    assert all(bool(kind.reason) == bool(kind.on or kind.sections) for kind in KINDS.values())


def test_a_doubt_reaches_what_rests_on_its_subject():
    fitted = {*NAMES, "past", "cases", "beds"}
    assert not marked(Caution("values_missing", "Blank."))
    assert marked(Caution("benchmark_beats_model", "Bad.")) == marked(Caution("starts_disagree", "No.")) == fitted
    assert marked(Caution("column_never_falls", "Totals?")) == marked(Caution("mine", "?")) == fitted | {"windows"}
    assert not marked(Caution("starts_disagree", "No."), bayesian=True)  # the search only began the chains
    assert marked(Caution("chains_not_mixed", "No."), bayesian=True) == fitted
    assert not marked(Caution("starts_disagree", "No.").about("Variant 'x'"))


def test_findings_from_given_values_say_so():
    for kind, is_said in (("given", True), ("posterior", False)):  # a backtest has its own posteriors
        summary = {"estimates": {}, "warnings": [], "history": {"estimate_kind": kind}}
        found = Opening(Stored(Path(), summary, {}, {}), SECTIONS).statements
        assert any("Nothing was estimated" in each.text for each in found) == is_said


def test_a_studys_warning_stays_with_it():
    assert marked(Caution("paths_collapsed", "Few."), steps=[["history"]]) == {"past"}
    assert marked(Caution("forecast_not_fed_back", "No."), steps=[["forecast"]]) == {"cases"}
    assert not marked(Caution("starts_disagree", "No."), steps=[["backtest"]])
    assert not marked(Caution("rt_mostly_prior", "Some."), steps=[["rt"]])


def test_a_warning_that_names_a_parameter_spares_the_others():
    """With the sources' own texts, so that rewording one cannot quietly widen or lose its marks."""
    carried = {"past", "cases", "beds"}
    pressed = pressed_warnings({"b[0-4,x]": [Ending("cutoff", [], {"a": 1.0}), Ending("cutoff", [])]})
    assert marked(*pressed) == {"b[0-4,x]"} | carried
    unmoved = unmoved_cautions(pd.DataFrame({"parameter": ["a", "range"], "hardly_moved": [True, False]}), False)
    assert marked(*unmoved, bayesian=True) == {"a", "R0"} | carried
    assert marked(*Idle({"idle": 1.0}, (), {"idle": "a range is empty"}).warnings(["idle"])) == carried
    rough = Caution("interval_rough", "The lower end of the interval for a is uncertain by about 2. Widen a range.")
    assert marked(rough) == {"a"} and marked(rough, intervals={"R0": (1, 3)}) == {"a", "R0"}
    assert marked(Caution("on_bound", "In other words.")) == {*NAMES} | carried
