"""What `prepare` returns, and its files."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from epifit.cautions import Caution
from epifit.data.export import csv_text
from epifit.storage.folder import write_whole

_NAME_BYTES = 160


@dataclass(frozen=True, eq=False)
class Prepared:
    """`counts` says how much was read, joined, split, moved and left out; `account` says the same in words."""

    hospital: pd.DataFrame
    wards: dict[str, pd.DataFrame]
    warnings: list[Caution]
    counts: dict[str, int] = field(default_factory=dict)
    account: list[str] = field(default_factory=list)

    @property
    def warning_codes(self) -> list[str]:
        return [each.code for each in self.warnings]

    def write(self, folder: Path | str) -> list[Path]:
        tables, taken = {"hospital": self.hospital}, set()
        for ward, table in self.wards.items():
            name = "ward_" + re.sub(r"[^\w\-]+", "_", ward)[:80].encode()[:_NAME_BYTES].decode(errors="ignore")
            while name.casefold() in taken:  # some file systems ignore case
                name += "_"
            taken.add(name.casefold())
            tables[name] = table
        files = [Path(folder) / f"{name}.csv" for name in tables]
        for file, table in zip(files, tables.values(), strict=True):
            write_whole(file, csv_text(table))
        return files
