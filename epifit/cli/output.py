"""Results go to standard output; everything else goes to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from epifit.cautions import as_caution, read_cautions
from epifit.report.display import Display, fixed, number
from epifit.storage.folder import REPORT, plain, read_folder

_BY_AIC = {"loglik": "Log-likelihood", "aic": "AIC", "delta_aic": "Difference"}
_BY_EVIDENCE = {
    "log_evidence": "Log evidence",
    "log_evidence_se": "Monte Carlo error",
    "delta_log_evidence": "Difference",
}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {as_caution(warning).with_code}")


def print_json(value: Any) -> None:
    print(json.dumps(plain(value), indent=2))


def print_rows(rows: Iterable[Iterable[object]]) -> None:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_summary(summary: Mapping[str, Any], folder: Path, as_json: bool) -> None:
    warn(read_cautions(summary))
    if as_json:
        return print_json(summary)
    display = Display(summary)
    if summary["estimates"]:
        table = display.estimates()
        print_rows([table.columns, *table.itertuples(index=False)])
    if likelihood := display.likelihood():
        print(likelihood)
    for condition in display.conditions():
        print(condition)
    if variants := summary.get("comparison"):
        columns = _BY_EVIDENCE if "delta_log_evidence" in variants[0] else _BY_AIC
        rows = [(each["variant"], *(fixed(each[key]) for key in columns)) for each in variants]
        print_rows([("Variant", *columns.values()), *rows])
    if models := summary.get("abc", {}).get("models"):
        rows = [(m["model"], f"{m['probability']:.3f}", f"{m['se']:.3f}", f"{m['recognised']:.0%}") for m in models]
        print_rows([("Model", "Probability", "Monte Carlo error", "Chosen when true"), *rows])
        print("The probabilities depend on the priors and on the summaries.")
    print_findings(folder)
    print(f"Report: {folder / REPORT}" if (folder / REPORT).exists() else f"Results: {folder}")
    return None


def print_findings(folder: Path) -> None:
    from epifit.catalogue import SECTIONS
    from epifit.report.opening import opening_of

    if lines := list(opening_of(read_folder(folder), SECTIONS).lines()):
        print("", *lines, "", sep="\n")


def print_check(about: Mapping[str, Any]) -> None:
    warn(read_cautions(about))
    rows = [("Job", f"{about['name']}, seed {about['seed']}")]
    if "model" in about and "data" not in about:
        rows.append(("Model", about["model"]["name"]))
    if "data" in about:
        model, data = about["model"], about["data"]
        estimated = [f"{name} in {low:g} to {high:g}" for name, (low, high) in about["estimate"].items()]
        ranges = {name: f" and {count} range{'s' * (count > 1)}" for name, count in data.get("ranges", {}).items()}
        totals = ", ".join(
            f"{name} totals {number(total, 6)}{ranges.get(name, '')}" for name, total in data["totals"].items()
        )
        rows += [
            ("Model", f"{model['name']}: {model['states']} states, {model['events']} events"),
            ("Data", f"{data['file']}: {data['rows']} rows from {data['from']} to {data['to']}; {totals}"),
            ("Estimated", ", ".join([*estimated, *(f"{name} from its prior" for name in about["priors"])])),
            ("Fixed", ", ".join(f"{name} = {value:.4g}" for name, value in about["fixed"].items())),
        ]
    rows += [("Step", f"{step}: {hours:.2g} core-hours") for step, hours in about["plan"].items()]
    print_rows([*rows, ("Total", f"about {about['core_hours']:.2g} core-hours at this machine's speed")])
