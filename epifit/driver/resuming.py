"""Takes over a result folder: new, stopped or finished, perhaps at another effort or by another release."""

import shutil
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epifit.driver.identity import SIMULATION, Change, Identity
from epifit.driver.loading import is_from_python
from epifit.errors import InputError
from epifit.storage import folder as layout
from epifit.storage.folder import read_json, write_json
from epifit.tracking.outbox import logged

Say = Callable[[str], None]


@dataclass(frozen=True)
class Standing:
    is_finished: bool = False
    has_format_1_tasks: bool = False


def take_over(folder: Path, identity: Identity, lender: Path | None, say: Say) -> Standing:
    """The folder is locked. A new one starts with the journal of `lender`, a folder of the same job."""
    if not (folder / layout.MANIFEST).exists():
        return _begin(folder, identity, lender, say)
    stored = _finish_moving(folder, read_json(folder / layout.MANIFEST))
    change = identity.change_from(stored)
    if change.different:
        raise InputError(
            f"{folder} holds the results of a different job: {', '.join(change.different[:10])} changed. "
            "Choose another --out, or restore the job and its files to resume."
        )
    status, kinds = logged(folder)
    has_report = (folder / layout.REPORT).exists() or not identity.checked.context.job.run.report
    if results_hold(folder, stored, identity, change) and status == "FINISHED" and has_report:
        return Standing(is_finished=True)

    _explain(change, say)
    manifest = identity.manifest(stored["id"]) | {
        "has_format_1_tasks": _has_format_1_tasks(stored) and not change.doubt
    }
    is_outdated = stored["format"] == 1 or bool(change.methods)
    # MLflow cannot change a run's parameters or children, so other results need another run.
    unaffected = set() if SIMULATION in change.methods else set(identity.checked.steps[:1]) - set(change.methods)
    if change.effort or change.doubt or (is_outdated and ((folder / layout.SUMMARY).exists() or kinds - unaffected)):
        moving = {"manifest": stored, "with_journal": bool(change.doubt)}
        manifest |= {"id": uuid.uuid4().hex, "moving": moving}
        say(f"What the folder held is kept in {layout.earlier_folder(folder, stored['id'])}.")
    write_json(folder / layout.MANIFEST, manifest)
    _finish_moving(folder, manifest)
    return Standing(has_format_1_tasks=manifest["has_format_1_tasks"])


def results_hold(folder: Path, stored: Mapping[str, Any], identity: Identity, change: Change) -> bool:
    """Whether the folder has results, and they are those that the job would give today."""
    if not (folder / layout.SUMMARY).exists() or not change.is_none:
        return False
    if stored["format"] > 1:
        return True
    # Format 1 could pair one study's numbers with another's, and miss an edit to anything but the job's own model.
    context, summary = identity.checked.context, read_json(folder / layout.SUMMARY)
    job, is_alone = context.job, len(summary["steps"]) == 1
    if not is_alone or job.start_from or is_from_python(job) or identity.users_models not in ([], [job.model]):
        return False
    return not context.has_problem or summary.get("data_sha256") == context.problem.series.sha256


def _begin(folder: Path, identity: Identity, lender: Path | None, say: Say) -> Standing:
    if doubt := identity.doubt:
        say(f"This job is computed afresh each time, and cannot be resumed, because {doubt}.")
    stored = read_json(lender / layout.MANIFEST) if lender else None
    has_format_1_tasks = stored is not None and _has_format_1_tasks(stored)
    write_json(
        folder / layout.MANIFEST, identity.manifest(uuid.uuid4().hex) | {"has_format_1_tasks": has_format_1_tasks}
    )
    if lender and stored:
        _explain(identity.change_from(stored), say)
        say(f"Finished tasks are taken from {lender}.")
        shutil.copyfile(lender / layout.JOURNAL, folder / layout.JOURNAL)
    return Standing(has_format_1_tasks=has_format_1_tasks)


def _has_format_1_tasks(stored: Mapping[str, Any]) -> bool:
    return bool(stored["format"] == 1 or stored.get("has_format_1_tasks"))


def _explain(change: Change, say: Say) -> None:
    if change.doubt:
        say(f"Every task is computed afresh, because {change.doubt}.")
        return
    if change.effort:
        say(f"The effort has changed ({', '.join(change.effort)}). Every task that still holds is reused.")
    for name in dict.fromkeys(change.methods):
        say(f"The method of {name} has changed since the stored tasks were computed, so its tasks are repeated.")


def _finish_moving(folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    """The new manifest is written first, so that a crash leaves nothing of the old job under the new one's name."""
    if moving := manifest.pop("moving", None):
        layout.set_aside(folder, moving["manifest"], with_journal=moving["with_journal"])
        write_json(folder / layout.MANIFEST, manifest)
    return manifest
