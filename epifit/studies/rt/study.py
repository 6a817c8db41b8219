"""R(t) as a study of a job."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from epifit.cautions import Caution
from epifit.job.context import Context
from epifit.job.study import Study, StudyResult, at_once
from epifit.studies.rt.estimate import rt_table
from epifit.studies.rt.report import rt_section
from epifit.studies.rt.settings import Rt


@dataclass(frozen=True, kw_only=True, eq=False)
class RtResult(StudyResult):
    key = "rt"

    windows: int
    last: dict[str, Any]


def _estimated(context: Context, settings: Rt) -> tuple[pd.DataFrame, list[Caution]]:
    """The job's fingerprint takes this, and so sees any change to the counts or the serial interval that matters."""

    def read() -> tuple[pd.DataFrame, list[Caution]]:
        cautions: list[Caution] = []
        return rt_table(settings.data or context.job.data, settings, cautions.append), cautions

    return context.read("rt", read)


def check(context: Context, settings: Rt) -> float:
    _estimated(context, settings)
    return 0


def work(context: Context, settings: Rt) -> RtResult:
    table, cautions = _estimated(context, settings)
    return RtResult(
        tables={"rt": table}, warnings=cautions, windows=len(table), last=table.tail(1).to_dict("records")[0]
    )


STUDY = Study(Rt, check, at_once(work), {"rt": rt_section}, method=2)
