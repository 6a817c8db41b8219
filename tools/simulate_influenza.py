"""Writes the simulated data of jobs/influenza_backtest.toml: three invented states, and each week's version of them.

Usage: python tools/simulate_influenza.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

import epifit as ef

JOBS = Path(__file__).parent.parent / "jobs"
POPULATIONS = {"Eastmark": 12_000_000, "Midvale": 4_500_000, "Northreach": 900_000}
VERSIONS = 16
# The share of a week's admissions that is known after 0 and 1 more weeks.
REPORTED = (0.95, 0.99)


def vintages() -> pd.DataFrame:
    rng, weeks = np.random.default_rng(1), pd.date_range("2030-08-03", periods=82, freq="7D").date
    blank = pd.DataFrame(
        {"date": week, "state": state, "population": size, "admissions": 0}
        for state, size in POPULATIONS.items()
        for week in weeks
    )
    data = {"file": blank, "origin": "2000-01-01"}
    final = ef.simulate({"file": JOBS / "influenza_backtest.py"}, data, panel={"by": "state"})[list(blank.columns)]
    later = rng.binomial(final.admissions.to_numpy(int), REPORTED[1])
    known = {7: later, 0: rng.binomial(later, REPORTED[0] / REPORTED[1])}
    versions = []
    for as_of in weeks[-VERSIONS:]:
        age = np.array([(as_of - date).days for date in final.date])
        counts = np.select([age == days for days in known], list(known.values()), final.admissions.to_numpy(int))
        versions.append(final.assign(as_of=as_of, admissions=counts)[age >= 0])
    return pd.concat(versions, ignore_index=True)[["as_of", *blank.columns]]


if __name__ == "__main__":
    vintages().to_parquet(JOBS / "data" / "influenza_vintages_simulated.parquet", compression="zstd", index=False)
