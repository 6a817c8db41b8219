"""Quantile forecasts in the model-output format of the hubverse, which the CDC's forecast hubs use."""

import datetime
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
COLUMNS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
)
# As a share of their mean: calendar months are longer by less.
_MONTHS_DIFFER = 0.12


def hub_quantiles(paths: np.ndarray, levels: Sequence[float] = HUB_LEVELS) -> np.ndarray:
    """By level and whatever follows the paths' axis. Each is a simulated value, so those of counts are whole."""
    ranks = np.ceil(np.asarray(levels) * len(paths) - 1e-9).astype(int) - 1
    return np.asarray(np.sort(paths, axis=0)[np.maximum(ranks, 0)])


def model_output(quantiles: pd.DataFrame) -> pd.DataFrame:
    """From the columns `reference_date`, `target`, `horizon`, `date`, `location`, `quantile` and `value`."""
    named = quantiles.rename(columns={"date": "target_end_date", "quantile": "output_type_id"})
    return named.assign(output_type="quantile")[list(COLUMNS)].reset_index(drop=True)


def horizon_of(date: datetime.date, reference: datetime.date, days: float) -> int:
    """How many periods of so many days a target's last day lies after the reference date. A part counts as one."""
    return math.ceil((date - reference).days / days - _MONTHS_DIFFER)


def as_csv(output: pd.DataFrame) -> bytes:
    return output.to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()
