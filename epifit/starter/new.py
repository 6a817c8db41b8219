"""Looks at a table, settles what it cannot tell, and writes the job."""

import os
import re
import tempfile
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epifit.cautions import Caution, warning_keys
from epifit.driver.checking import check_job
from epifit.driver.loading import read_job
from epifit.errors import InputError
from epifit.starter.counts import read_counts
from epifit.starter.draft import JOB, MODEL, Draft
from epifit.starter.flags import Flags, read_flags, read_infectious, read_latent, read_population
from epifit.starter.hospital import HEADERS, MEANINGS, draft_hospital, hospital_columns
from epifit.starter.looking import Look
from epifit.starter.outbreak import draft_outbreak
from epifit.starter.questions import Ask, Questions, printable, shell_word

_UNKNOWABLE = {
    "population": ("N", "Among how many people did it spread?", read_population),
    "latent": ("DAYS", "How many days pass, on average, from infection to being infectious (0 for none)?", read_latent),
    "infectious": ("DAYS", "For how many days, on average, is a case infectious?", read_infectious),
}


@dataclass(frozen=True)
class Started:
    folder: Path
    draft: Draft

    @property
    def job(self) -> Path:
        return self.folder / JOB

    @property
    def files(self) -> list[Path]:
        return [self.job, *[self.folder / MODEL] * bool(self.draft.model)]

    @property
    def warnings(self) -> list[Caution]:
        return self.draft.warnings

    @property
    def command(self) -> str:
        path = str(self.job)
        return f"epifit run {shell_word(f'./{path}' if path.startswith('-') else path)}"

    @property
    def account(self) -> str:
        rows = [*self.draft.found.items(), *(("Assumed", each) for each in self.draft.assumed)]
        return "\n".join(f"{label:<10} {printable(text)}" for label, text in rows)

    @property
    def next_step(self) -> str:
        return f"Wrote {printable(' and '.join(map(str, self.files)))}. Next:\n{self.command}"

    def as_json(self) -> dict[str, Any]:
        about = {"job": self.job, "files": self.files, "command": self.command, "assumed": self.draft.assumed}
        return about | self.draft.facts | warning_keys(self.warnings)


def new(file: str | Path, folder: str | Path | None = None, **flags: Any) -> Path:
    """Writes a job and a model for a table, and returns the job's path. It asks nothing, and overwrites nothing.

    The flags are those of `epifit new`: `population`, `latent`, `infectious`, `immune`, `reported`, `column`, `counts`,
    `change` (one or a list), `changes`, `drift`, `stepper` and `set={"data.KEY": value}`. The job says what was
    assumed.
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError("ef.new needs a file, for the job to name. Save the table first, as with to_csv.")
    started = start(Path(file), None if folder is None else Path(folder), flags, None)
    for warning in started.warnings:
        warnings.warn(warning.with_code, stacklevel=2)
    return started.job


def start(file: Path, folder: Path | None, given: dict[str, Any], ask: Ask | None) -> Started:
    flags, questions, draft, name = read_flags(given), Questions(ask), Draft(), _job_name(file)
    folder = Path(f"{name}_fit") if folder is None else folder
    _require_room(folder)
    draft.put_all("", {"name": name, "study": ["search", "profile"]})
    draft.put("data", "file", _path_from(folder, file))
    try:
        _draft(Look(file, flags.data, questions, draft), flags)
    except InputError:
        # After an open question the table was read on a guess, which may be the cause.
        if questions.missing and not questions.are_reported:
            _completed(flags, questions)
            questions.require_answers()
        raise
    _rehearse(draft, file)
    _write(draft, folder)
    return Started(folder, draft)


def _draft(look: Look, flags: Flags) -> None:
    questions, draft = look.questions, look.draft
    headers = hospital_columns(look.table, look.section.columns)
    if len(headers) == len(HEADERS) and flags.column is None:
        look.map_columns(headers)
        line = look.timeline(list(HEADERS), ["pos"], step=1)
        questions.require_answers()
        draft_hospital(draft, line, flags)
    elif len(headers) == len(HEADERS) - 1 and flags.column is None:
        (lacking,) = HEADERS.keys() - headers.keys()
        raise InputError(
            f"{look.table.label} looks like a hospital's daily tests, but has no column of {MEANINGS[lacking]}. Add "
            f"one, or name it with --set data.columns.{lacking}=HEADER. For the general model, give --column."
        )
    else:
        counts = read_counts(look, flags)
        flags = _completed(flags, questions)
        questions.require_answers()
        draft_outbreak(draft, counts, flags)


def _completed(flags: Flags, questions: Questions) -> Flags:
    answers = {
        name: questions.value(f"--{name} {kind}", question, read)
        for name, (kind, question, read) in _UNKNOWABLE.items()
        if getattr(flags, name) is None
    }
    return flags.model_copy(update=answers)


def _job_name(file: Path) -> str:
    plain = unicodedata.normalize("NFKD", file.stem).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:60] or "outbreak"


def _path_from(folder: Path, file: Path) -> str:
    """Relative if the table is near the job, so that the two can be moved together."""
    folder, file = folder.resolve(), file.parent.resolve() / file.name
    is_near = file.is_relative_to(folder.parent) or file.is_relative_to(Path.cwd().resolve())
    path = Path(os.path.relpath(file, folder)) if is_near and file.drive == folder.drive else file
    if any(0xD800 <= ord(each) <= 0xDFFF for each in str(path)):
        raise InputError(f"{printable(str(file))}: a job cannot name a file whose name is not Unicode. Rename it.")
    return path.as_posix()


def _require_room(folder: Path) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{printable(str(folder))} is not a folder. Choose another with --out.")
    for path in (folder / JOB, folder / MODEL):
        if os.path.lexists(path):
            raise InputError(
                f"{printable(str(path))} exists, and is not overwritten. Choose another folder with --out."
            )


def _rehearse(draft: Draft, file: Path) -> None:
    """Checks the job as a run would, so that one that cannot run is never left behind."""
    with tempfile.TemporaryDirectory() as folder:
        _write(draft, Path(folder))
        job = read_job(Path(folder) / JOB, {"data.file": file.absolute()})
        draft.warnings[:0] = check_job(job).context.problem.reading.warnings


def _write(draft: Draft, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in ((MODEL, draft.model), (JOB, draft.job_text())):
        if text:
            with (folder / name).open("x", encoding="utf-8") as stream:
                stream.write(text)
