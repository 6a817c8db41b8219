"""R(t) from counts."""

import numpy as np
import pandas as pd
import pytest
from support import cli_json

import epifit as ef


def test_rt_equals_epiestim(shared):
    reference = pd.read_csv(shared / "reference/rt_hospital_epiestim.csv")
    arguments = [
        "--column",
        "pos",
        "--si-mean",
        "5.8",
        "--si-sd",
        "0.51",
        "--start",
        "2020-03-01",
        "--end",
        "2020-04-30",
    ]
    found = pd.DataFrame(cli_json("rt", shared / "data/hospital/posneg_fpt.csv", *arguments))
    pd.testing.assert_frame_equal(found, reference, rtol=1e-6, check_dtype=False)


def test_rt_recovers_steady_growth_and_refuses_a_gap():
    days = pd.DataFrame({"day": range(60), "cases": np.rint(1e4 * np.exp(0.05 * np.arange(60)))})
    shape, scale = 16 / 4, 4 / 4
    assert ef.rt(days, "cases", 5, 2)["mean"].iloc[-1] == pytest.approx(
        np.exp(0.05) * (1 + 0.05 * scale) ** shape, rel=1e-3
    )
    with pytest.raises(ef.InputError, match=r"row 31: .*time 31 follows time 29"):
        ef.rt(days.drop(30), "cases", 5, 2)
