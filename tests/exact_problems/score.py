"""Scores the search and profiles, at their default settings, on problems whose likelihood is known exactly.

    python tests/exact_problems/score.py --seed 1 --out DIR [--only 3,17] [--processes 2]

Only the public API is used, so PYTHONPATH can point at another release. Problems that DIR already holds are skipped.
"""

import argparse
import json
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from answers import answer
from generator import PROBLEMS, problem
from verdicts import failure, judge, meets_requirement, totals

import epifit as ef


def examine(seed, number):
    made = problem(seed, number)
    exact, model = answer(made), made.model
    settings = {"study": ["search", "profile"], "run.tracking": False, "run.report": False}
    began, began_cpu = time.perf_counter(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        try:
            fit = ef.search(
                model, made.data, made.estimate, set=settings, out=Path(folder, "fit"), workers=0, quiet=True
            )
        except Exception as error:
            judged = failure(error)
        else:
            codes = fit.summary.get("warning_codes")
            judged = judge(made, exact, fit.estimates, fit.loglik, fit.intervals, fit.warnings, codes)
    return {
        "seed": seed,
        "number": number,
        "structure": made.structure,
        "stepper": made.mechanism.stepper,
        "shape": made.shape,
        "ranges": made.estimate,
        "largest_count": int(made.observed["cases"].max()),
        **judged,
        "exact": exact,
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - began_cpu,
    }


def line(record):
    shortfall = "-" if record["shortfall"] is None else f"{record['shortfall']:.2f}"
    parts = [
        f"{record['number']:3} {record['verdict']:11} {record['stepper']:5} {record['structure']:27}",
        f"{record['shape']:14} {len(record['ranges'])} {record['largest_count']:8} {record['seconds']:4.0f} s",
        f"short {shortfall}",
        *(
            f"{end['name']}.{end['side']} " + ("wrong" if end["error"] is None else f"{end['error']:+.2f}")
            for end in record["ends"]
            if not end["right"]
        ),
        *(code + "!" * (code in record["alarms"]) for code in dict.fromkeys(record["codes"])),
    ]
    if record["above_exact_maximum"]:
        parts.append("\n*** THE FIT IS ABOVE THE EXACT MAXIMUM: THIS PROBLEM'S ANSWER IS WRONG ***")
    if record["exact"]["doubtful"]:
        parts.append("\n*** AN EXACT END BREAKS A REQUIREMENT: THIS PROBLEM'S ANSWER IS WRONG ***")
    return " ".join(parts)


def _examined(seed, numbers, processes):
    if processes == 1:
        yield from (examine(seed, number) for number in numbers)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for future in as_completed([pool.submit(examine, seed, number) for number in numbers]):
            yield future.result()


def score(seed, out, numbers=range(PROBLEMS), processes=1):
    """Returns a record for each problem."""
    path = Path(out, f"seed-{seed}.jsonl")
    path.parent.mkdir(parents=True, exist_ok=True)
    stored = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    records = {record["number"]: record for record in stored if record["number"] in numbers}
    for number in sorted(records):
        print(line(records[number]))
    for record in _examined(seed, [number for number in numbers if number not in records], processes):
        with path.open("a") as file:
            file.write(json.dumps(record) + "\n")
        print(line(record), flush=True)
        records[record["number"]] = record
    return list(records.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", type=lambda text: [int(each) for each in text.split(",")], default=range(PROBLEMS))
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    print(f"Scoring {Path(ef.__file__).parent}. Ends are off by shares of the exact width; ! marks an alarm.")
    total = totals(score(given.seed, given.out, given.only, given.processes))
    for name, value in total.items():
        print(f"{name.replace('_', ' '):20} {value}")
    if total["above_exact_maximum"]:
        raise SystemExit("*** SOME EXACT MAXIMA ARE WRONG, SO THIS SCORE IS VOID ***")
    if total["problems"] == PROBLEMS:
        print(f"The requirement is {'met' if meets_requirement(total) else 'not met'}.")


if __name__ == "__main__":
    main()
