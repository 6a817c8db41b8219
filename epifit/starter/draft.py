"""A job and its model file before they are written, with what to tell the user of them."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

from epifit.cautions import Caution
from epifit.data.form import toml_value
from epifit.starter.questions import printable

JOB, MODEL = "job.toml", "model.py"
_WIDEST_ALIGNED = 44
_WRAPPER = textwrap.TextWrapper(118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


@dataclass
class Draft:
    """`sections` holds each key's value and comment; the section "" is the top of the file."""

    sections: dict[str, dict[str, tuple[Any, str]]] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    model: str | None = None
    found: dict[str, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)

    def put(self, section: str, key: str, value: Any, comment: str = "") -> None:
        self.sections.setdefault(section, {})[key] = value, comment

    def put_all(self, section: str, keys: dict[str, Any], comment: str = "") -> None:
        for key, value in keys.items():
            self.put(section, key, value, comment)

    def job_text(self) -> str:
        lines = ["# Written by `epifit new`. Edit it freely; `epifit check` on this file shows what is read."]
        notes = [f"{label}: {text}" for label, text in self.found.items()] + [f"Assumed: {a}" for a in self.assumed]
        notes += [f"Warning: {each}" for each in self.warnings]
        lines += ["#", *(line for note in notes for line in _WRAPPER.wrap(printable(note))), ""]
        for name in ("", "model", "data", "parameters", "estimate", "search", "profile"):
            if keys := self.sections.get(name):
                lines += ["", _commented(f"[{name}]", self.headings.get(name, ""))] if name else []
                pairs = [(f"{key} = {toml_value(value)}", comment) for key, (value, comment) in keys.items()]
                width = max(
                    (len(line) for line, comment in pairs if comment and len(line) <= _WIDEST_ALIGNED), default=0
                )
                lines += [_commented(line.ljust(width), comment) for line, comment in pairs]
        return "\n".join(lines) + "\n"


def _commented(line: str, comment: str) -> str:
    return f"{line}  # {printable(comment)}" if comment else line.rstrip()
