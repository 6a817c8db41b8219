"""What the intervals mean, what they take for granted, and which are missing."""

from epifit.report.findings.phrases import Phrases
from epifit.report.parts import Finding


def trust_findings(phrases: Phrases) -> list[Finding]:
    summary = phrases.summary
    if not summary["estimates"]:
        return []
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
        return [Finding("trust", text)]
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
