"""The scenarios in sentences, a table and a figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from epifit.conditioning.sets import SOURCES
from epifit.conditioning.wording import OF_PATHS, amount, headline, of_the_whole, with_interval
from epifit.report.display import Display
from epifit.report.parts import GREY, INK, Finding, Section, draw_bands, over_time, panels, shared_legend
from epifit.storage.folder import Stored
from epifit.studies.counterfactual.settings import AS_IT_WAS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAVEAT = "This holds only if the model does: it is a simulation, and no observed effect."

_DOUBTS = (*OF_PATHS, "change_too_late", "course_not_repeated")
_MOST_SCENARIOS, _MOST_VARIABLES = 8, 4


def counterfactual_section(stored: Stored) -> Section:
    about, display = stored.summary["counterfactual"], Display(stored.summary)
    averted = of_the_whole(stored.tables["averted"]).astype({"scenario": str})
    counts = sorted(headline(display, about["counts"]), key=lambda name: name in about["columns"])
    names = [name for name in counts or about["levels"] or averted.variable[:1] if name in set(averted.variable)]
    averted = averted[averted.variable.isin(names[:_MOST_VARIABLES]) & (averted.of != "end")]
    findings, rows = [], []
    for scenario in about["scenarios"]:
        for name in names[:_MOST_VARIABLES]:
            own = averted[(averted.scenario == scenario["name"]) & (averted.variable == name)]
            found: dict[str, Any] = {str(row.measure): row for row in own.itertuples()}
            label = f"{'expected ' * (name in about['columns'])}{display.label(name)}"
            label = label if found["averted"].of == "total" else f"{label} at the peak"
            means = (amount(found[measure].mean) for measure in ("happened", "unchanged", "changed"))
            rows.append((scenario["name"], label, *means, _signed(found["averted"].mean), _span(found["averted"])))
            if name == names[0]:
                findings.append(Finding("measures", _sentence(display, scenario, label, found), _DOUBTS, CAVEAT))
    text = (
        f"Each of {about['paths']:,} courses of the outbreak runs as it was up to a scenario's date. From there it is "
        f"simulated twice, unchanged and changed{', with the same random numbers' * about['paired']}. The table has "
        f"means over the time after that date. {SOURCES[about['estimate_kind']]} {CAVEAT}"
    )
    headings = ["Scenario", "Of", "As it was", "Unchanged", "Changed", "Difference", "95% interval"]
    figures = {"counterfactual": _figure(stored, display, about, names[0])} if names else {}
    tables = [pd.DataFrame(rows, columns=headings)] if rows else []
    return Section("What if", text, tables, figures, findings=findings[:_MOST_SCENARIOS])


def _sentence(display: Display, scenario: Mapping[str, Any], label: str, found: Mapping[str, Any]) -> str:
    row, opening = found["averted"], f'In the scenario "{scenario["name"]}", after {display.when(scenario["after"])},'
    if not (row.chance_fewer or row.chance_more):
        return f"{opening} the {label} would have been the same."
    if abs(row.mean) < 2 * row.mean_se:
        return f"{opening} the {label} would have been about the same (95% interval {_span(row)})."
    sign, word = (1, "fewer") if row.mean > 0 else (-1, "more")
    turned = row if sign > 0 else row._replace(q025=-row.q975, q975=-row.q025)
    size = with_interval(f"{amount(sign * row.mean)} {word} {label}", turned)
    means = f"{amount(found['changed'].mean)} against {amount(found['unchanged'].mean)}"
    chance = row.chance_fewer if sign > 0 else row.chance_more
    doubt = f" There were {word} in {chance:.0%} of the simulated courses." if chance < 0.975 else ""
    return f"{opening} there would have been on average {size}: {means}.{doubt}"


def _span(row: Any) -> str:
    """Of the numbers averted, from the smaller difference to the larger."""
    near, far = (row.q975, row.q025) if row.mean < 0 else (row.q025, row.q975)
    return f"{amount(abs(near)) if near * far > 0 else _signed(near)} to {_signed(far)}"


def _signed(averted: float) -> str:
    return f"{amount(abs(averted))} {'fewer' if averted > 0 else 'more'}" if averted else "0"


def _figure(stored: Stored, display: Display, about: Mapping[str, Any], name: str) -> Figure:
    table = stored.tables["counterfactual"].astype({"scenario": str})
    table, where = table[(table.variable == name) & table["mean"].notna()], ""
    if "unit" in table:
        table, where = of_the_whole(table), f", {table.unit.iloc[0]}"
    real, scenarios = table[table.scenario == AS_IT_WAS], about["scenarios"][:_MOST_SCENARIOS]
    figure, axes = panels(len(scenarios), sharey=True)
    for each, scenario in zip(axes, scenarios, strict=True):
        rows = table[table.scenario == scenario["name"]]
        draw_bands(each, over_time(each, display, rows.time, 4), rows, "courses")
        each.plot(over_time(each, display, real.time, 4), real["median"], color=INK, linewidth=1.2, label=AS_IT_WAS)
        each.axvline(over_time(each, display, [max(scenario["after"], rows.time.min())], 4)[0], color=GREY, ls=":")
        each.set_title(scenario["name"])
    axes[0].set_ylabel(display.label(name) + where)
    shared_legend(figure, axes[0])
    return figure
