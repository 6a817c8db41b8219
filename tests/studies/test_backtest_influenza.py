"""The influenza job, on its simulated data and on the CDC's."""

import numpy as np
import pandas as pd
import pytest
from support import JOBS, LOCAL

import epifit as ef

JOB = JOBS / "influenza_backtest.toml"


def run(data, **settings):
    keys = {f"backtest.{key}": value for key, value in settings.items()}
    return ef.run(JOB, data=data, set=LOCAL["set"] | keys, workers=0, quiet=True)


def test_it_forecasts_from_every_version_and_knows_no_later_one():
    data = pd.read_parquet(JOBS / "data/influenza_vintages_simulated.parquet")
    first, second = sorted(set(data.as_of))[4:6]
    data = data[data.as_of.isin([first, second]) & (data.state != "Eastmark")]
    assert "winter[Midvale]" in ef.check(JOB, data=data)["priors"]
    before = run(data, effective=2).tables["forecast_quantiles"]
    assert before.groupby(["unit", "as_of", "date"]).size().tolist() == [23] * 2 * 2 * 4
    assert {each.days for each in before.date - before.as_of} == {7, 14, 21, 28}

    factor = np.where(data.as_of > first, 3, 1)
    changed = data.assign(admissions=data.admissions * factor, population=data.population * factor)
    changed[::-1].to_csv("changed.csv", index=False)
    after = run("changed.csv", effective=2).tables["forecast_quantiles"]
    assert after[after.as_of == first].equals(before[before.as_of == first])
    assert (after.value[after.as_of == second] > before.value[before.as_of == second]).mean() > 0.9


@pytest.mark.validation
def test_it_beats_the_hubs_baseline_in_states_that_it_was_not_chosen_on(shared):
    """In the four largest of them. benchmarks/influenza.py scores all the states."""
    folder = shared / "data/influenza"
    data = pd.read_parquet(folder / "vintages.parquet").query("state in ['CA', 'FL', 'NY', 'IL']")
    table = run(data, truth=folder / "final.csv").tables["backtest"].astype({"as_of": str, "date": str})
    hub = pd.read_csv(shared / "reference/influenza_hub_scores.csv").rename(columns={"state": "unit"})
    table = table.merge(hub, on=["unit", "as_of", "date"], suffixes=("", "_hub"))
    assert len(table) == 4 * 30 * 4 and table.covered_95.mean() >= 0.85
    assert table.wis.mean() < 0.9 * table.wis_baseline_hub.mean()
    assert table.wis_baseline.mean() == pytest.approx(table.wis_baseline_hub.mean(), rel=0.05)
