"""From a table and the settings to the table of R."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.data.section import DataSection
from epifit.inference.rt import reproduction_numbers
from epifit.inference.rt_totals import Prior
from epifit.studies.rt.cautions import about_counts, about_windows
from epifit.studies.rt.counts import read_counts
from epifit.studies.rt.serial import read_serial
from epifit.studies.rt.settings import Rt


def rt_table(data: DataSection, settings: Rt, warn: Callable[[Caution], None]) -> pd.DataFrame:
    """A row for each window, from its first day to its last."""
    cautions: list[Caution] = []
    line, counts = read_counts(data, settings, cautions.append)
    serial = read_serial(settings, cautions.append)
    found = reproduction_numbers(counts, serial, settings.window, Prior.of(settings.prior_mean, settings.prior_sd))

    def labelled(times: np.ndarray) -> list[object]:
        return [line.calendar.date(time) if line.dated else time for time in times]

    starts, ends = (line.times - counts.days + 1)[found.pop("first")], line.times[found.pop("last")]
    table = pd.concat([pd.DataFrame({"window_start": labelled(starts), "window_end": labelled(ends)}), found], axis=1)
    # All from here, so that a Python warning points at the user's own line.
    for caution in (*cautions, *about_counts(counts, data, settings), *about_windows(table)):
        warn(caution)
    return table
