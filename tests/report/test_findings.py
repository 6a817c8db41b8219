"""A sentence claims no more than its numbers do."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from compatibility.released import CONTENTS, FORMAT_1
from scipy import stats
from support import rng

import epifit as ef
from epifit.fitting.hidden import hidden_section
from epifit.report.display import Display
from epifit.report.findings.phrases import beside, percent
from epifit.report.opening import Opening
from epifit.storage.folder import Stored
from epifit.studies.compare.findings import ranking_findings
from epifit.studies.rt.findings import rt_findings
from epifit.studies.scenarios.findings import contrast_findings

CHANGE = {"before": "a", "after": "b", "time": 12, "is_signed": False, "contrasts": {}}


def said(estimates, topic=None, tables=None, **summary):
    stored = Stored(Path(), {"estimates": estimates, "derived": {}, "warnings": [], **summary}, {}, tables or {})
    return " ".join(str(each) for each in Opening(stored, {}).statements if topic in (None, each.topic))


@pytest.mark.parametrize(
    ("ends", "interval", "verdict"),
    [
        ((1.2, 3), "1.2 to 3", "whole interval is above 1"),
        ((1.0004, 3), "1.0004 to 3", "whole interval is above 1"),
        ((1, 3), "1 to 3", "includes 1"),
        ((None, 0.9), "up to 0.9, with an open lower end", "whole interval is below 1"),
        ((0.9, None), "from 0.9, with an open upper end", "includes 1"),
        ((None, None), "open at both ends", "includes 1"),
    ],
)
def test_a_reproduction_number_is_set_against_1_by_its_interval(ends, interval, verdict):
    text = said({"x": 1}, "spread", derived={"R0": 2}, intervals={"R0": ends}, profile={"level": 0.9})
    assert f"2 (90% confidence interval {interval})" in text and verdict in text


def test_an_interval_is_called_what_it_is():
    keys = {"derived": {"R0": 2}, "intervals": {"R0": (1.5, 3)}}
    assert "95% joint confidence" in said({"x": 1}, **keys, profile={"level": 0.95, "methods": {"R0": "joint"}})
    assert "(95% credible" in said({"x": 1}, **keys, bayesian=True, profile={"level": 0.5})
    staged = {"posterior_summary": pd.DataFrame({"stage": [1]})}
    assert "(approximate 95% credible" in said({"x": 1}, tables=staged, **keys, bayesian=True)
    bare = said({"x": 1}, derived={"R0": 2})
    assert "2 (no interval)" in bare and "above 1" not in bare and 'add "profile"' in bare


def test_rounding_never_reaches_a_mark():
    assert [percent(0.9996), percent(1), percent(0.5), percent(1e-5)] == ["99.96%", "100%", "50%", "0.001%"]
    for value in 1 + rng().normal(size=200) * 10.0 ** rng(1).integers(-6, 0, 200):
        assert np.sign(float(beside(value, 1)) - 1) == np.sign(value - 1)


def test_no_meaning_is_guessed_from_a_name():
    assert not said({"R0": 40}, "spread", structure={"initial": ["R0"]})  # those in R at the start
    assert said({"R0": 40}, "spread", structure={"initial": []})
    assert not said({"x": 1}, "spread", derived={"R0": 2}, structure={"depends_on": {"R0": []}})
    text = said({"rho": 0.5, "beta": 2, "R": 3, "efficacy": 0.5})
    assert "rho is estimated at 0.5" in text and not re.search("%|reproduction|missed", text)


def test_units_times_and_shares():
    labels = {"t": {"label": "day of arrival"}, "p": {"label": "share counted", "role": "detection"}}
    labels |= {"r": {"label": "rate", "unit": "per week"}, "k": {"label": "dispersion", "role": "technical"}}
    intervals = {"t": (1, None), "p": (0.5, 0.9), "r[A]": (1, 3)}
    keys = {"labels": labels, "intervals": intervals, "time_parameters": ["t"], "time_unit": "week"}
    text = said({"t": 2, "p": 0.6, "r[A]": 2, "k": 5}, origin="2020-03-01", **keys)
    assert "15 Mar 2020 (95% confidence interval from 8 Mar 2020, with an open upper end)" in text
    assert "60% (95% confidence interval 50% to 90%). That leaves 40% (10% to 50%) missed." in text
    assert "The rate (A) is estimated at 2 per week" in text and "dispersion" not in text
    assert "at week 2 (" in said({"t": 2}, **keys)


@pytest.mark.parametrize(
    ("form", "value", "ends", "verdict"),
    [
        ("ratio", 0.25, (0.1, 0.5), "a fall of 75% (95% confidence interval 50% to 90%)"),
        ("reduction", 0.75, (0.5, 0.9), "a fall of 75% (95% confidence interval 50% to 90%)"),
        ("inverse", 4, (2, 10), "a fall of 75% (95% confidence interval 50% to 90%)"),
        ("inverse", 4, (2, None), "a fall of 75% (95% confidence interval from 50%, with an open upper end)"),
        ("drop", 3, (1, 5), "a fall: the second is -3 from the first (95% confidence interval -5 to -1)"),
        ("ratio", 2, (1.5, 3), "a rise: the second is 2 times the first"),
        ("ratio", 0.25, (0.1, 1.1), "leave open whether there was any change"),
        ("ratio", 0.25, None, "is not judged"),
    ],
)
def test_a_change_is_judged_only_by_an_interval_for_the_contrast(form, value, ends, verdict):
    intervals = {"a": (3.9, 4.1), "b": (0.9, 1.1)} | ({"c": ends} if ends else {})
    structure = {"changes": [CHANGE | {"contrasts": {"c": form}}]}
    text = said({"a": 4, "b": 1}, "change", derived={"c": value}, intervals=intervals, structure=structure)
    assert verdict in text and ("fall" in text) == ("fall" in verdict)


def test_a_posteriors_contrast_comes_from_its_weighted_draws():
    """The two overlap widely, yet their ratio is lognormal around a half."""
    generator, law = rng(), stats.norm(np.log(0.5), 0.2)
    before, logs = generator.lognormal(0, 1, 200_000), generator.uniform(-2, 1, 200_000)
    sample = pd.DataFrame({"a": before, "b": before * np.exp(logs), "weight": law.pdf(logs)})
    text = said({"a": 1.6, "b": 0.8}, "change", {"posterior": sample}, bayesian=True, structure={"changes": [CHANGE]})
    found = re.search(r"fall of (\d+)% \(median; 95% credible interval (\d+)% to (\d+)%", text).groups()
    np.testing.assert_allclose([*map(int, found)], 100 - 100 * np.exp(law.ppf([0.5, 0.975, 0.025])), atol=1)


def test_many_strata_share_a_sentence():
    derived = {f"R0[u{k}]": 0.5 + k / 100 for k in range(300)}
    intervals = {name: (value - 0.105, value + 0.105) for name, value in derived.items()}
    text = said({"x": 1}, "spread", derived=derived, intervals=intervals)
    assert "300 estimates, from 0.5 (u0;" in text and len(text) < 400
    assert "wholly above 1 for 239, wholly below 1 for 40 and on both sides of 1 for 21" in text
    many = {f"p{k}": 1 for k in range(40)}
    assert said(many, labels={name: {"label": name} for name in many}).count("is estimated") == 5


def test_rt_leaves_out_windows_that_repeat_the_prior():
    rows = pd.DataFrame({"window_start": [1, 2, 3], "window_end": [7, 8, 9], "median": [2, 0.9, 5]})
    rows = rows.assign(q025=[1.5, 0.5, 1.1], q975=[3, 1.2, 18], mostly_prior=[False, False, True])
    latest, above, _ = (each.text for each in rt_findings(rows))
    assert "with enough cases, day 2 to day 8" in latest and "includes 1" in latest and "day 1 to day 7" in above
    assert "too few cases" in rt_findings(rows.assign(mostly_prior=True))[0].text


def test_a_drifting_reproduction_number_is_given_at_its_last_time():
    rows = pd.DataFrame({"variable": ["Rt", "Rt", "R0", "W"], "time": [1, 2, 2, 2], "median": [2, 0.5, 40, 3]})
    bands = {name: rows["median"] * by for name, by in {"q025": 0.8, "q250": 0.9, "q750": 1.1, "q975": 1.2}.items()}
    tables = {"hidden": rows.assign(rows_ahead=1, **bands)}
    (found,) = hidden_section(Stored(Path(), {"estimates": {}}, {}, tables)).findings
    assert "time 2, the effective reproduction number is estimated at 0.5 (95% interval 0.4 to 0.6," in found.text


def test_a_scenario_differs_only_beyond_its_monte_carlo_error():
    rows = pd.DataFrame({"scenario": ["k = 1", "k = 2"], "difference": [-1, -5], "percent": np.nan})
    rows = rows.assign(difference_low=[-3, -7], difference_high=[1, -3])
    rows = rows.assign(experiment="e", group="", outcome="n", reference="k = 0")
    display = Display({"scenarios": {"level": 0.9}, "labels": {"k": {"label": "beds"}}})
    unclear, lower = (each.text for each in contrast_findings(rows, display))
    assert "not clearly different" in unclear
    assert 'lower than with "beds = 0": -5 (90% Monte Carlo interval -7 to -3)' in lower


@pytest.mark.parametrize(("lead", "verdict"), [(0.5, "tied"), (2.5, "weak"), (5, "moderate"), (20, "strong")])
def test_a_ranking_allows_for_its_error(lead, verdict):
    rows = pd.DataFrame({"variant": ["x", "y"], "data_id": 1, "data": "d", "delta_aic": [lead, 0]})
    (found,) = ranking_findings(rows.assign(delta_aic_se=[0.4, np.nan], within_error=[lead < 0.8, False]), "delta_aic")
    assert '"y" ranks first' in found.text and verdict in found.text


@pytest.mark.parametrize("name", CONTENTS)
def test_a_folder_without_labels_has_findings(name):
    found = ef.load(FORMAT_1 / "finished" / name)
    text = " ".join(map(str, found.findings))
    assert bool(text) == (name not in ("loglik", "recovery")) and not re.search(r"\b(nan|None|inf)\b", text)
    assert "R0" not in found.derived or f"is estimated at {found.derived['R0']:.3g} (" in text
