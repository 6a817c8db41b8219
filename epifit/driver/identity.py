"""What makes a job the same job, and how it differs from the one in a folder's manifest."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from epifit.catalogue import STUDIES
from epifit.data.section import Held
from epifit.data.text import read_bytes
from epifit.driver import format_1
from epifit.driver.checking import Checked
from epifit.driver.loading import chosen_settings, flat_settings, is_from_python, parts_of
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.job.sections import ModelSection
from epifit.job.stored import simulation_method
from epifit.settings import map_files
from epifit.storage.folder import FORMAT

SIMULATION = "simulation"


@dataclass(frozen=True)
class Change:
    """Anything `different` makes it another job. `doubt` says why it is not known whether stored tasks still hold."""

    different: list[str]
    effort: list[str]
    methods: list[str]
    doubt: str | None

    @property
    def is_none(self) -> bool:
        return not (self.different or self.effort or self.methods or self.doubt)


class Identity:
    def __init__(self, checked: Checked) -> None:
        self.checked, self._context, self._job = checked, checked.context, checked.context.job
        self.methods = {SIMULATION: simulation_method(self._context)} | {
            step: STUDIES[step].method for step in checked.steps
        }
        self.parts = self._setting_fingerprints() | self._context.input_fingerprints() | self._unread_inputs()
        self.fingerprint = fingerprint(sorted(self.parts.items()), self.methods)
        self._settings = flat_settings(self._job)

    def manifest(self, folder_id: str) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "id": folder_id,
            "job": self._settings,
            "fingerprints": self._digests(),
            "methods": self.methods,
        }

    @cached_property
    def users_models(self) -> list[ModelSection]:
        sections = (part for part in parts_of(self._job) if isinstance(part, ModelSection))
        return [section for section in sections if section.file or section.declared is not None]

    @property
    def doubt(self) -> str | None:
        obstacles = [(name, part.obstacle) for name, part in self.parts.items() if part.obstacle]
        name, obstacle = min(obstacles, key=lambda each: each[0] != "model", default=(None, None))
        return obstacle and f"the job's {name} cannot be fingerprinted: {obstacle}"

    def change_from(self, manifest: Mapping[str, Any]) -> Change:
        stored = manifest.get("methods", dict.fromkeys(self.methods, 1))
        methods = [name for name, method in self.methods.items() if stored.get(name, method) != method]
        if manifest["format"] == 1:
            return self._change_from_format_1(manifest["job"], methods)
        was, now = manifest["fingerprints"], self._digests()
        unknown = {name for name, digest in (*was.items(), *now.items()) if digest is None}
        parts = _differing(was, now) - unknown
        effort, keys = _split_effort(sorted(_differing(manifest["job"], self._settings)))
        different = _named(parts - {"effort"}, keys)
        if different and not keys and "settings" not in parts and not self._has_users_code:
            # The same files and settings, so it is epifit that now builds or reads them otherwise.
            different, methods = [], [*methods, SIMULATION]
        doubt = self.doubt or ("the earlier run could not be fingerprinted" if unknown else None)
        return Change(different, (effort or ["effort"]) if "effort" in parts else [], methods, doubt)

    def _digests(self) -> dict[str, str | None]:
        return {name: None if part.obstacle else part.digest for name, part in self.parts.items()}

    @property
    def _has_users_code(self) -> bool:
        return bool(self.users_models) or is_from_python(self._job)

    def _change_from_format_1(self, stored: Mapping[str, Any], methods: list[str]) -> Change:
        effort, different = _split_effort(format_1.changed_keys(self._context, stored))
        doubt = self.doubt
        if "model" in stored and not different:
            digest, is_users = format_1.model_digest(self._context), self._job.model in self.users_models
            if digest is None and is_users:
                doubt = doubt or "the release that wrote it did not record all that your model depends on"
            elif digest not in (None, stored["model"]):
                different, methods = (["model"], methods) if is_users else ([], [*methods, SIMULATION])
        return Change(different, effort, methods, doubt)

    def _setting_fingerprints(self) -> dict[str, Fingerprint]:
        """A file counts by what is read from it, and not here."""
        settings: dict[tuple[str, ...], Any] = {}
        for name, value in map_files(chosen_settings(self._job), lambda path: "a file").items():
            is_split = name in STUDIES or name == "parameters"
            settings |= {(name, key): inner for key, inner in value.items()} if is_split else {(name,): value}
        return {
            part: fingerprint(sorted(item for item in settings.items() if _is_effort(*item[0]) == (part == "effort")))
            for part in ("settings", "effort")
        }

    def _unread_inputs(self) -> dict[str, Fingerprint]:
        """Should a study read its files behind the context's back, they count whole."""
        sections = {
            step: self._context.section(step) for step in self.checked.steps if step not in self._context.inputs
        }
        sections |= {} if self._context.inputs else {"data": self._job.data}
        contents = {
            name: [read_bytes(p) if isinstance(p, Path) else p for p in parts_of(section) if isinstance(p, Path | Held)]
            for name, section in sections.items()
        }
        return {name: fingerprint(found) for name, found in contents.items() if found}


def _is_effort(section: str, key: str = "") -> bool:
    return section in STUDIES and key in STUDIES[section].effort


def _split_effort(keys: list[str]) -> tuple[list[str], list[str]]:
    """The dotted keys that set an effort, and the rest."""
    effort = [key for key in keys if _is_effort(*key.split(".")[:2])]
    return effort, [key for key in keys if key not in effort]


def _differing(first: Mapping[str, Any], second: Mapping[str, Any]) -> set[str]:
    return {key for key in {*first, *second} if first.get(key) != second.get(key)}


def _named(parts: set[str], keys: list[str]) -> list[str]:
    """The parts that differ, by the job's keys where those show it. A file may differ and yet be read the same."""
    if "settings" in parts and keys:
        return keys
    # What a study reads differs whenever the model or the data do.
    causes = sorted(parts & {"model", "data"} or parts)
    return [name for part in causes for name in [key for key in keys if key.partition(".")[0] == part] or [part]]
