"""Reading tables and preparing records, on one core: python benchmarks/reading.py [PART ...]

Ten times the rows should take about ten times as long. ROWS=10000,100000 sets other sizes.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import chosen, peak_megabytes, timed, use_one_core

import epifit as ef
from epifit.data.reading import open_table
from epifit.data.section import DataSection
from epifit.job.readings import read_checked

SIZES = [int(rows) for rows in os.environ.get("ROWS", "100000,1000000").split(",")]
FIRST, DAYS = pd.Timestamp("2022-01-01"), 1000


def compare(label, lay_out):
    """`lay_out` writes the files for a number of rows, and returns the work to time."""
    times = []
    for rows in SIZES:
        _, seconds = timed(lay_out(rows), repeats=3 if rows <= 100_000 else 1)
        times.append(seconds)
        print(f"{label}, {rows:,} rows: {seconds:.2f} s, {1e6 * seconds / rows:.1f} microseconds a row")
    print(f"{label}: {times[-1] / times[0]:.1f} times as long for {SIZES[-1] / SIZES[0]:g} times the rows")


def written(file, **columns):
    pd.DataFrame(columns).to_csv(file, index=False)
    return file


def dates(days):
    return FIRST + pd.to_timedelta(days, "D")


def cases_file(folder, rows):
    rng = np.random.default_rng(1)
    onset = dates(rng.integers(DAYS, size=rows))
    return written(folder / "cases.csv", id=np.arange(rows), onset=onset, age=rng.integers(100, size=rows))


def as_a_job(total, **keys):
    """The work of a job's reader, which must find this many cases."""
    model = ef.Model("counts", time_unit="day")
    cases = model.counter("arrived")
    model.flow(None, model.compartment("X"), model.parameter("rate", 1), count=cases)
    model.observe("cases", ef.Poisson(cases))
    spec, data = model.freeze(model.stepper), DataSection(**keys)

    def work():
        reading = read_checked(model, spec, data, open_table(spec, data))
        assert np.nansum(reading.series.observed["cases"]) == total

    return work


def table(folder):
    def lay_out(rows):
        file = cases_file(folder, rows)

        def work():
            read = ef.Table(file)
            return read.text("id"), read.days("onset"), read.numbers("age")

        return work

    compare("ef.Table", lay_out)


def line_list(folder):
    compare("A line list", lambda rows: as_a_job(rows, file=cases_file(folder, rows), time="onset", count="cases"))


def long_table(folder):
    def lay_out(rows):
        region, day = np.divmod(np.arange(rows), DAYS)
        file = written(folder / "long.csv", date=dates(day), region=[f"R{each}" for each in region], cases=2)
        return as_a_job(2 * rows, file=file, sum_over="region")

    compare("A long table, summed over regions", lay_out)


def prepare(folder):
    """As many tests as stays, with clock times. The wards grow with the rows, one for each thousand."""

    def lay_out(rows):
        rng = np.random.default_rng(1)
        minutes = rng.integers(1440, 10_000, size=(rows // 4, 4))
        ends = (rng.integers(DAYS * 1440, size=(rows // 4, 1)) + minutes.cumsum(axis=1)).ravel()
        starts, patients = ends - minutes.ravel(), np.arange(len(ends)) // 4
        start, end, taken = (FIRST + pd.to_timedelta(each, "min") for each in (starts, ends, (starts + ends) // 2))
        wards = [f"Ward {each}" for each in rng.integers(max(rows // 1000, 1), size=len(ends))]
        padded, results = [f"{each:08}" for each in patients], rng.choice(["positive", "negative"], len(ends))
        stays = written(folder / "stays.csv", patient=padded, ward=wards, start=start, end=end)
        tests = written(folder / "tests.csv", patient=patients, date=taken, result=results)

        def work():
            found = ef.prepare(stays, tests)
            assert found.hospital.Patients.sum() == (ends // 1440 - starts // 1440).sum()
            found.write(folder / "daily")

        return work

    compare("prepare", lay_out)


if __name__ == "__main__":
    use_one_core()
    for part in chosen({each.__name__: each for each in (table, line_list, long_table, prepare)}):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
    print(f"Peak memory: {peak_megabytes():,.0f} MB")
