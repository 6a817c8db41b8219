"""Where the sections of epifit's own studies stand in the report, and what their results rest on.

A section that is not listed answers a reader's question, may give findings, and rests on the estimate that its part of
the summary names, or else on the latest.
"""

from collections.abc import Iterable, Mapping
from typing import Any

FOR_THE_MODELLER = frozenset(
    {"units", "adequacy", "one_step", "worst_rows", "modes", "trade_offs", "profiles", "surfaces", "posterior"}
    | {"prior_and_posterior", "predictive_checks", "recovery"}
)
"""With every section that `is_diagnostic`."""

WITHOUT_FINDINGS = (FOR_THE_MODELLER - {"adequacy"}) | {
    *("fitted", "filter", "traces", "chains", "smc", "generations", "learned_summaries", "abc_coverage"),
    *("prior_predictive", "posterior_predictive", "prediction", "scenario_network", "network_changes"),
}
"""They need not be made, nor their figures, to print the findings."""

_OF_THE_DATA = frozenset({"data"})
_OF_THE_MODEL = frozenset({"data", "model"})
_BASES = {
    **dict.fromkeys(("rt", "shedding", "retest"), _OF_THE_DATA),
    **dict.fromkeys(("backtest", "recovery"), _OF_THE_MODEL),
    **dict.fromkeys(("fitted", "hidden", "profiles", "surfaces", "sensitivity"), _OF_THE_MODEL | {"maximum"}),
    **dict.fromkeys(("posterior", "posterior_predictive", "case_reproduction"), _OF_THE_MODEL | {"posterior"}),
}
_PARTS = {"settings": "community", "network_changes": "community", "scenario_network": "scenarios"}


def kinds_used(summary: Mapping[str, Any], keys: Iterable[str]) -> set[str]:
    """The kinds of estimate that these parts of the summary worked from."""
    parts = (summary.get(key) for key in keys)
    return {
        part["estimate_kind"]
        for part in parts
        if isinstance(part, Mapping) and isinstance(part.get("estimate_kind"), str)
    }


def bases_of(key: str | None, summary: Mapping[str, Any]) -> frozenset[str]:
    """The key None stands for the estimates themselves. A check of the fit rests on nothing: it is the evidence."""
    if key in _BASES:
        return _BASES[key]
    if key in FOR_THE_MODELLER:
        return frozenset()
    part = summary.get(_PARTS.get(key, key)) if key else None
    latest = "posterior" if summary.get("bayesian") else "maximum" if summary["estimates"] else "given"
    return _OF_THE_MODEL | {part.get("estimate_kind", latest) if isinstance(part, Mapping) else latest}
