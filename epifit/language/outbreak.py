"""The outbreak that a model's default times come from."""

import datetime
from dataclasses import dataclass


@dataclass(frozen=True)
class Outbreak:
    """`source` names it in messages. `origin` is its time 0, if that date is known."""

    source: str
    origin: datetime.date | None = None
