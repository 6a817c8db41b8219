"""What the intervals mean, what they take for granted, and which are missing."""

from collections.abc import Iterable

from epifit.report.findings.phrases import Phrases
from epifit.report.parts import Finding
from epifit.report.placing import kinds_used


def trust_findings(phrases: Phrases, speaking: Iterable[str]) -> list[Finding]:
    """`speaking` holds the keys of the sections that have findings."""
    summary = phrases.summary
    if not summary["estimates"]:
        # Scenarios may borrow another job's estimates, and say what their intervals leave out.
        is_given = "given" in kinds_used(summary, set(speaking) - {"scenarios"})
        text = (
            "Nothing was estimated. The parameters are given values, and the intervals leave out any doubt about them."
        )
        return [Finding("trust", text)] if is_given else []
    fixed = len(summary.get("fixed", ()))
    granted = "the model is right"
    if fixed:
        granted += f" and that its {'one fixed value is' if fixed == 1 else f'{fixed:,} fixed values are'} exact"
    if phrases.is_posterior:
        text = (
            "Each estimate is a mean over the values that the data and the prior assumptions allow, and its credible "
            f"interval holds the central 95% of them. Both assume that {granted}."
        )
        if phrases.is_approximate:
            text += " They are approximate, since simulations were only matched to summaries of the data."
        unchecked = "This job did not test the model's fit: compare its simulated curves with the data."
        return [Finding("trust", text, caveat=unchecked * ("structure" in summary and "adequacy" not in summary))]
    without = [name for name in phrases.values if phrases.is_estimated(name) and phrases.ends(name) is None]
    if not summary.get("intervals"):
        text = (
            "The estimates are the values that fit best. They have no intervals, so this report cannot say how far "
            f"from them the truth may be. They assume that {granted}."
        )
        return [Finding("trust", text, caveat='To get intervals, add "profile" to the job\'s study.')]
    text = (
        "Each estimate is the value that fits best, and its confidence interval holds those that fit nearly as well. "
        f"Both assume that {granted}."
    )
    if without:
        text += f" {len(without):,} of the estimates {'has' if len(without) == 1 else 'have'} no interval."
    return [Finding("trust", text, caveat="To get the missing intervals, name them in profile.over." * bool(without))]
