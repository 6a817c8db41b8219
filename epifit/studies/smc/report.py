"""The report's section on how the sampler ran."""

from epifit.report.display import fixed, number
from epifit.report.parts import BLUE, GREY, ORANGE, Section, log_ticks, panels
from epifit.storage.folder import Stored

_LOWEST_SHOWN = 1e-12
_MARKS, _SECOND = {"explore": (GREY, "first pass"), "scout": (BLUE, "scouts")}, (ORANGE, "second pass")
_WAYS = {
    "continued": "It went on from a stored population, and filtered only the {new_rows:,} new rows.",
    "redrawn": "It drew around a stored population and filtered all rows ({new_rows:,} new, {revised_rows:,} revised).",
    "started again": "It could not use the stored population, and started from the priors.",
}


def sampler_section(stored: Stored) -> Section:
    about, rounds, replicates = stored.summary["smc"], stored.tables["smc_rounds"], stored.tables["smc_replicates"]
    has_annealed = bool((rounds.temperature < 1).any())
    figure, (evidence, *others) = panels(1 + 2 * has_annealed, height=2.5)
    evidence.plot(replicates.replicate, replicates.log_evidence, "o", color=BLUE, markersize=4)
    evidence.axhline(about["log_evidence"], color=GREY, linewidth=1)
    evidence.set(title="Log evidence", xlabel="Replicate")
    evidence.locator_params(axis="x", integer=True)
    if has_annealed:
        shown = rounds.assign(temperature=rounds.temperature.where(rounds.temperature > _LOWEST_SHOWN))
        for each, column, title in zip(
            others, ("temperature", "particles"), ("Power of the likelihood", "Particles"), strict=True
        ):
            for (colour, label), rows in shown.groupby(
                shown.stage.map(lambda stage: _MARKS.get(stage, _SECOND)), sort=False
            ):
                each.plot(rows["round"], rows[column], ".", color=colour, label=label)
            each.set(title=title, xlabel="Round")
            each.locator_params(axis="x", integer=True)
        log_ticks(others[0].yaxis)
        others[0].legend(loc="lower right")
        others[1].set_ylim(bottom=0)
    text = (
        f"The log evidence is {fixed(about['log_evidence'])}, with a standard error of "
        f"{number(about['log_evidence_se'], 2)} from {about['replicates']} replicates. It depends on the priors: wider "
        f"ones lower it. The sampler ran {about['filters']:,} filters in {about['rounds']:,} "
        f"round{'s' * (about['rounds'] != 1)}, and its draws count for {about['ess']:,.0f} independent ones. "
        + (_WAYS[about["update"]["how"]].format(**about["update"]) + " " if about["update"] else "")
        + "ArviZ opens the draws in posterior.nc."
    )
    return Section("Sampler", text, figures={"smc": figure}, is_diagnostic=True)
