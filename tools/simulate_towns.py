"""Writes the simulated data of jobs/measles_towns.toml: 20 invented towns. Usage: python tools/simulate_towns.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import epifit as ef
from epifit.data.export import csv_text

JOBS = Path(__file__).parent.parent / "jobs"


def towns() -> None:
    rng, names = np.random.default_rng(1), [f"T{number:02}" for number in range(1, 21)]
    sizes = np.geomspace(2_000_000, 30_000, len(names))
    demography = pd.DataFrame(
        {"town": name, "date": f"{1949 + year}-07-01", "pop": round(size * 1.004**year)}
        | {"recruits": round(size * rng.normal(0.018, 0.001))}
        for name, size in zip(names, sizes, strict=True)
        for year in range(4)
    )
    values = pd.DataFrame({"town": names, "iota": (sizes / 2e6) ** 0.7, "rho": rng.uniform(0.45, 0.75, len(names))})
    values = values.assign(S_0=rng.uniform(0.03, 0.04, len(names))).round(3)
    weeks = pd.date_range("1950-01-06", periods=104, freq="7D").date
    blank = pd.DataFrame({"town": name, "date": week, "cases": 0} for name in names for week in weeks)
    cases = ef.simulate(
        {"file": JOBS / "measles_towns.py"},
        {"file": blank, "origin": "1950-01-01", "covariates": demography},
        panel={"by": "town", "parameters": values},
    )
    tables = {"": cases[["town", "date", "cases"]], "_demography": demography, "_parameters": values}
    for suffix, table in tables.items():
        (JOBS / "data" / f"measles_towns{suffix}_simulated.csv").write_text(csv_text(table))


if __name__ == "__main__":
    towns()
