"""The report's sections on learned summaries, coverage and the choice of model."""

import numpy as np
import pandas as pd

from epifit.report.findings.phrases import percent
from epifit.report.parts import BLUE, GREY, Finding, Section, panels
from epifit.storage.folder import Stored


def summaries_section(stored: Stored) -> Section:
    rows = stored.tables["learned_summaries"]
    worded = rows.assign(text=np.where(rows.used, rows.explained.map("{:.0%}".format), "not predicted"))
    table = worded.pivot_table("text", "parameter", "round", aggfunc="first", sort=False)
    table.columns = ["Over the priors" if n == 1 else f"Nearer the data (round {n})" for n in table.columns]
    text = (
        "The share of each parameter's variance that the features predict, on pilot simulations that the regression "
        "did not see. Each later round looks only near the data, where less is left to predict."
    )
    return Section("Learned summaries", text, [table.rename_axis("Parameter").reset_index()], is_diagnostic=True)


def coverage_section(stored: Stored) -> Section:
    rows = stored.tables["abc_coverage"]
    table = pd.DataFrame({"Parameter": rows.parameter})
    for level in (50, 95):
        pairs = zip(rows[f"covered_{level}"], rows[f"se_{level}"], strict=True)
        table[f"Within the {level}% interval"] = [f"{share:.0%} \u00b1 {error:.0%}" for share, error in pairs]
    stage = " This is of the first stage only." * (len(stored.summary["abc"]["stages"]) > 1)
    text = (
        f"Each of the {rows.simulations[0]} simulations nearest to the data was fitted from the others, as the data "
        f"were. The table says how often its true parameters lay within the intervals.{stage} The check cannot show "
        "that the model is wrong, or that other summaries would say more."
    )
    return Section("Coverage", text, [table.assign(Intervals=rows.verdict)], is_diagnostic=True)


def choice_section(stored: Stored) -> Section:
    rows, pairs = stored.tables["model_choice"], stored.tables["model_confusion"]
    table = pd.DataFrame({"Model": rows.model, "Prior probability": rows.prior.map("{:.2f}".format)})
    table["Posterior probability"] = [f"{p:.3f} \u00b1 {e:.3f}" for p, e in zip(rows.probability, rows.se, strict=True)]
    table["Accepted simulations"] = rows.accepted
    shares = pairs.share.map("{:.0%}".format).to_numpy().reshape(len(rows), -1)
    confusion = pd.DataFrame(shares, columns=[f"Chosen: {name}" for name in rows.model])
    confusion.insert(0, "Simulated from", rows.model)
    figure, (axes,) = panels(1, height=0.9 + 0.3 * len(rows))
    axes.barh(range(len(rows)), rows.probability, 0.6, xerr=2 * rows.se, color=BLUE, ecolor=GREY)
    axes.set_yticks(range(len(rows)), list(rows.model))
    axes.set(xlabel="posterior probability, with two Monte Carlo errors", xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5))
    text = (
        "All models are compared on the same data and the same summaries. The probabilities depend on each model's "
        "priors, since a wider prior lowers its model's. They also depend on the summaries, and can be far from those "
        "given the whole data (Robert et al. 2011); the errors do not include that. On simulations from the models, "
        f"the choice is right {rows.prior @ rows.recognised:.0%} of the time. The estimates are of the job's own model."
    )
    best = rows.iloc[int(rows.probability.argmax())]
    sentence = (
        f'Of {len(rows)} models, "{best.model}" is the most probable, at {percent(best.probability)} (Monte Carlo '
        f"standard error {100 * best.se:.2g} points)."
    )
    finding = Finding("trust", sentence, caveat="That depends on the priors and the summaries, and all may be wrong.")
    return Section("Choice of model", text, [table, confusion], {"model_choice": figure}, findings=[finding])


SECTIONS = {"model_choice": choice_section, "learned_summaries": summaries_section, "abc_coverage": coverage_section}
