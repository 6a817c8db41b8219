"""The population that a result folder keeps, with what it is a population for."""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from epifit.errors import InputError
from epifit.fingerprint import fingerprint
from epifit.job.stored import LIKELIHOOD_METHOD
from epifit.kernels import protocol
from epifit.kernels.particles.program import timetable
from epifit.language.units import units_of
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import Sample
from epifit.sampling.smc.tasks import last_rows

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Subject:
    """Digests. `program` is of the compiled model's states, which depend on the data's periods and ranges too."""

    model: str
    priors: str
    parameters: str
    program: str
    rows: np.ndarray
    """For each row up to its unit's last observation: all that the compiled model reads in it."""
    values: np.ndarray
    """The same for its time, cells and covariates alone. A later value that covers the row changes only `rows`."""
    units: np.ndarray
    """Of those rows."""


@dataclass(frozen=True, eq=False)
class StoredPopulation:
    sample: Sample
    subject: Subject


def subject_of(filters: Filters) -> Subject:
    spec, series, known = filters.target.spec, filters.target.series, filters.chart.known
    table = timetable(units_of(spec).spec, series)
    rows = np.concatenate(
        [np.arange(r.start, stop) for r, stop in zip(series.unit_rows, last_rows(filters.target), strict=True)]
    )
    records = table.records.copy()
    records[:, protocol.FIRST_PIECE] = 0  # an offset, which grows with the table
    counts = table.records[: len(series), protocol.PIECES].astype(int)
    ends = len(series) + np.cumsum(counts)

    cells = [bound for name in sorted(series.observed) for bound in series.bounds(name)]
    values = np.column_stack([series.times, *cells, *(series.covariates[name] for name in sorted(series.covariates))])
    return Subject(
        model=spec.fingerprint.digest,
        priors=fingerprint(list(known.priors.items())).digest,
        parameters=fingerprint(sorted((k, float(v)) for k, v in known.values.items() if k not in known.priors)).digest,
        program=fingerprint(table.model.fingerprint, table.model.spec.state_names, LIKELIHOOD_METHOD).digest,
        rows=_digests(np.vstack([records[row], records[ends[row] - counts[row] : ends[row]]]) for row in rows),
        values=_digests(values[rows]),
        units=series.unit_of_row[rows],
    )


def _digests(arrays: Iterable[np.ndarray]) -> np.ndarray:
    plain = (np.nan_to_num(each, nan=np.inf) + 0.0 for each in arrays)
    return np.array([int.from_bytes(hashlib.sha256(each.tobytes()).digest()[:8]) for each in plain], np.uint64)


def population_bytes(stored: StoredPopulation) -> bytes:
    arrays = {
        f"{name}.{each.name}": value
        for name, part in (("sample", stored.sample), ("subject", stored.subject))
        for each in fields(part)
        if (value := getattr(part, each.name)) is not None
    }
    np.savez_compressed(buffer := io.BytesIO(), format=FORMAT, **arrays)
    return buffer.getvalue()


def read_population(path: Path) -> StoredPopulation:
    """Its arrays are plain numbers and text, so opening one runs no code."""
    try:
        with np.load(path, allow_pickle=False) as file:
            held = {name: array if array.ndim else array.item() for name, array in file.items()}
        if held["format"] > FORMAT:
            raise InputError(f"start_from: {path} was written by a newer epifit. Upgrade epifit.")
        sample, subject = (
            {name.removeprefix(prefix): value for name, value in held.items() if name.startswith(prefix)}
            for prefix in ("sample.", "subject.")
        )
        return StoredPopulation(Sample(**sample), Subject(**subject))
    except (OSError, ValueError, EOFError, KeyError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"start_from: cannot read {path}: {error}. Restore it, or leave start_from out to start from the priors."
        ) from None
