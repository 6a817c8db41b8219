"""jobs/influenza_backtest.toml on the CDC's admissions, against the FluSight hub's own forecasts. Needs ../shared.

Usage: python benchmarks/influenza.py [season] [earlier] [no_holidays] [moved] [--workers N]
"""

import argparse
import tempfile
import time

import pandas as pd
from common import JOBS, SHARED

import epifit as ef

DATA = SHARED / "data" / "influenza"
VINTAGES = pd.read_parquet(DATA / "vintages.parquet")
# The model was chosen on these: every third by population, from the second largest.
CHOSEN = VINTAGES.groupby("state").population.max().sort_values(ascending=False).index[1::3]


def backtest(data, workers, keys):
    began, keys = time.process_time(), keys | {"run.tracking": False, "run.report": False}
    with tempfile.TemporaryDirectory() as folder:
        job = JOBS / "influenza_backtest.toml"
        found = ef.run(job, data=data, set=keys, out=f"{folder}/out", workers=workers, quiet=True)
        table = found.tables["backtest"]
    print(f"{found.summary['seconds']:.0f} s, {time.process_time() - began:.0f} s of this process's CPU")
    print(*found.warnings, sep="\n")
    table = table.assign(states=table.unit.isin(CHOSEN).map({True: "chosen on", False: "others"}))
    return table.rename(columns={"unit": "state"}).astype({"as_of": str, "date": str})


def show(table, baseline):
    """`baseline` is the column that the others are divided by."""
    scores = [name for name in table if name.startswith("wis") and name != baseline]
    for by in ["states"], ["all"], ["states", "horizon"]:
        groups = table.assign(all="all").groupby(by)
        means = groups[[baseline, *scores, "covered_50", "covered_95"]].mean()
        ratios = means[scores].div(means[baseline], axis=0).add_suffix("_ratio")
        print(pd.concat([groups.size().rename("forecasts"), means, ratios], axis=1).round(3).to_string(), "\n")
    states = table.groupby("state")[["wis", baseline, "covered_95"]].mean()
    ratios = states.wis / states[baseline]
    print(f"By state: ratio {ratios.min():.2f} to {ratios.max():.2f} ({ratios.idxmax()}), median {ratios.median():.2f}")
    print(f"By state: 95% coverage from {states.covered_95.min():.2f} ({states.covered_95.idxmin()})")


def against_hub(data, workers, keys):
    table = backtest(data, workers, keys | {"backtest.truth": DATA / "final.csv"})
    hub = pd.read_csv(SHARED / "reference" / "influenza_hub_scores.csv").rename(columns={"wis_baseline": "wis_hub"})
    show(table.merge(hub, on=["as_of", "date", "state"]), "wis_hub")


def season(workers):
    against_hub(DATA / "vintages.parquet", workers, {})


def no_holidays(workers):
    against_hub(VINTAGES[VINTAGES.state.isin(CHOSEN)], workers, {"parameters.holidays": 1e-9})


def earlier(workers):
    """2022-23, cut from the first version. It has no revisions, and the baseline is epifit's own."""
    first = VINTAGES[VINTAGES.as_of == VINTAGES.as_of.min()].drop(columns="as_of")
    dates = {"backtest.first": "2022-10-08", "backtest.last": "2023-04-29", "backtest.every": 1}
    show(backtest(first, workers, dates), "wis_baseline")


def moved(workers):
    """The same season at other times of the year and in other sizes, against epifit's own baseline."""
    own = VINTAGES[VINTAGES.state.isin(CHOSEN[::2])]
    for weeks, size in (0, 1), (6, 2), (-5, 0.5):
        print(f"{weeks} weeks later, {size} times the size")
        dates = {name: pd.to_datetime(own[name]) + pd.Timedelta(weeks=weeks) for name in ("as_of", "date")}
        data = own.assign(**dates, admissions=(size * own.admissions).round())
        show(backtest(data, workers, {"backtest.every": 2}), "wis_baseline")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["season"])
    parser.add_argument("--workers", type=int, default=0)
    given = parser.parse_args()
    for part in given.parts:
        {"season": season, "earlier": earlier, "no_holidays": no_holidays, "moved": moved}[part](given.workers)
