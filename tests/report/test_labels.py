"""Labels reach the report, stay text, and change no result."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, rng

import epifit as ef
from epifit.catalogue import MODELS
from epifit.cli import output
from epifit.descriptions import look_up
from epifit.fingerprint import fingerprint

MARKUP = r"<b onclick='x'>rate</b> $\frac{$ {0} {{ 1 }}"
COUNTS = pd.DataFrame({"time": np.arange(1, 41), "y": rng().poisson(np.repeat([40, 10], 20))})


def stepped(label=None):
    model = ef.Model("stepped", stepper="ode", time_unit="day")
    early = model.parameter("early", 30, until=20, label=label, unit="per day")
    late = model.parameter("late", 20, since=20, unit="per day")
    model.observe("y", ef.Poisson(ef.where(model.time < 20, early, late) * model.compartment("beds", 1)))
    model.derive("cut", (early - late) / early)
    model.derive("sum", early + late)
    model.describe("y", label)
    return model


def fit(model, **ranges):
    estimate = {"early": [1, 100], "late": [1, 100]} | ranges
    keys = {"estimate": estimate, "search.starts": 4, "run.tracking": False}
    return ef.study("profile", model, COUNTS, over=["cut"], out="out", **LOCAL | {"set": keys})


def test_relabelling_redraws_the_report_and_repeats_no_task(computed, capsys):
    before = fit(stepped())
    assert before.summary["structure"]["changes"][0]["contrasts"] == {"cut": "reduction"}
    fall = 1 - COUNTS.y[20:].mean() / COUNTS.y[:20].mean()
    assert f"a fall of {fall:.0%} (95% confidence interval" in before.findings[0].text
    computed.clear()
    after = fit(stepped(MARKUP))
    assert not computed and not Path("out/earlier").exists() and after.estimates == before.estimates
    page = after.report.read_text()
    assert "<b onclick" not in page and f"from the {MARKUP}, estimated at" in html.unescape(page)
    assert page.index("Findings") < page.index("Fit against data") < page.index("For the modeller")
    assert after.plot("fit").axes[0].get_title("left") == MARKUP
    output.print_summary(after.summary, after.folder, as_json=False)
    printed = capsys.readouterr().out
    assert printed.startswith("Quantity") and MARKUP in " ".join(printed.split()) and "What changed" in printed
    assert before.then("loglik", quiet=True).estimates == before.estimates


def test_a_doubt_is_marked_at_its_sentence_row_and_section():
    found = fit(stepped("early rate"), late=[15, 100])
    number = found.warning_codes.index("on_bound") + 1
    assert "late is at the edge of its allowed range [on_bound]" in str(found.findings[0])
    page, link = found.report.read_text(), f'href="#warning-{number}"'
    assert f'id="warning-{number}"' in page and link in page.partition("</ul>")[0]
    assert link in page.partition('id="section-fitted"')[2].partition("</section>")[0]
    assert re.findall(r'<tr class="doubted"><td>[^<]*</td><td>(\w+)', page) == ["late", "cut", "sum"]


def test_no_fingerprint_sees_a_label():
    assert fingerprint(stepped()) == fingerprint(stepped("a"))
    assert stepped().freeze().fingerprint == stepped("a").freeze().fingerprint

    class Mine(ef.Simulator): ...

    for kind in (ef.Simulator, Mine):
        model = kind("coin", lambda p, rng: [1], {"chance": 0.5}, [1])
        plain = fingerprint(model)
        model.describe("chance", "chance of heads", role="share")
        assert fingerprint(model) == plain


def test_strata_and_units_inherit():
    model = ef.Model("m")
    beta = model.parameter("beta", 1, strata=["young", "old"], label="rate", unit="per day")
    model.describe("beta[old]", "rate in the old")
    S, I = model.compartments(S=9, I=1)
    model.flow(S, I, beta["old"] * S * I)
    model.flow(I, None, I)
    model.derive("spread", model.reproduction_number([I]))
    stored = model.descriptions.stored()
    assert look_up(stored, "beta[young][A]").given() == {"label": "rate (young, A)", "unit": "per day"}
    assert look_up(stored, "beta[old]").given() == {"label": "rate in the old", "unit": "per day"}
    assert look_up(stored, "spread[A]").role == "reproduction"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"name": "erly", "label": "x"}, "no 'erly' to describe.*early"),
        ({"name": "early", "label": "two\nlines"}, "one line of text"),
        ({"name": "early", "unit": 7}, "unit of 'early' must be"),
        ({"name": "early", "role": "shar"}, "unknown role 'shar'.*share"),
    ],
)
def test_a_bad_description_is_refused(arguments, cause):
    with pytest.raises(ef.ModelError, match=cause):
        stepped().describe(**arguments)


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"community", "multi_ward"}))
def test_a_built_in_model_labels_all_its_names(name):
    model = MODELS[name]()
    assert not [each for each in model._describable() if not look_up(model.descriptions.stored(), each).label]
