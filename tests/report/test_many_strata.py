"""The report stays short with many strata."""

import numpy as np
import pandas as pd

import epifit as ef
from epifit.report.equations import equations
from epifit.report.many import places_in_bands


def test_a_flow_is_shown_once_for_all_its_strata():
    model = ef.Model("m")
    S, I = model.compartments(S=ef.by_stratum(range(100), 9), I=ef.by_stratum(range(100), 1))
    model.flow(S, I, S * I)
    model.flow(I["7"], None, I["7"])
    shown = equations(model.freeze())
    assert [title for title, *_ in shown.events] == ["S[0] -> I[0], the first of 100", "I[7] -> outside"]
    assert shown.more_events == 0


def test_a_value_is_placed_in_its_bands_and_a_range_by_its_nearer_end():
    table = pd.DataFrame({"observed": [0, 2, 4, 7, 10, np.nan, np.nan, np.nan]})
    table = table.assign(q025=1, q250=3, median=4, q750=6, q975=9, least=np.nan, most=np.nan)
    table.loc[5:6, ["least", "most"]] = [[0, 4], [10, np.inf]]
    np.testing.assert_array_equal(places_in_bands(table), [-2, -1, 0, 1, 2, 0, 2, np.nan])
