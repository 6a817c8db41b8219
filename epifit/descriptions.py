"""Words for a model's names. They are kept beside the model and never in its spec, so no number depends on them."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from epifit.errors import ModelError, suggest
from epifit.fingerprint import Aside

ROLES = ("reproduction", "growth", "ratio", "reduction", "share", "detection", "start", "change", "technical")
"""What a quantity is, where no rule can tell. `docs/report.md` says how each is worded."""

Words = Mapping[str, str | tuple[str | None, ...]]
"""By name: a label; or a label, a unit and perhaps a role."""

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_LAST_BRACKET = re.compile(r"(.+?)\[([^\[\]]*)\]")


@dataclass(frozen=True)
class Description:
    """`label` is a noun phrase, and `unit` is what follows a number, such as "per day"."""

    label: str | None = None
    unit: str | None = None
    role: str | None = None

    def given(self) -> dict[str, str]:
        return {key: value for key, value in dataclasses.asdict(self).items() if value is not None}


class Descriptions(Aside):
    def __init__(self) -> None:
        self._by_name: dict[str, Description] = {}
        self.formula_roles: dict[Any, str] = {}
        """The role that a quantity gets by being derived from such a formula."""

    def add(self, name: str, label: str | None = None, unit: str | None = None, role: str | None = None) -> None:
        """What is not given stays as it was. The name need not be declared."""
        for key, text in (("label", label), ("unit", unit)):
            if text is not None and not (isinstance(text, str) and text.strip() and not _CONTROL.search(text)):
                raise ModelError(f"The {key} of {name!r} must be one line of text, not {text!r:.80}.")
        if role is not None and role not in ROLES:
            raise ModelError(f"{name!r} has the unknown role {role!r}. {suggest(str(role), ROLES)}")
        if given := Description(label and label.strip(), unit and unit.strip(), role).given():
            self._by_name[name] = dataclasses.replace(self._by_name.get(name, Description()), **given)

    def add_all(self, words: Words) -> None:
        for name, given in words.items():
            self.add(name, *((given,) if isinstance(given, str) else given))

    def stored(self) -> dict[str, dict[str, str]]:
        return {name: each.given() for name, each in self._by_name.items()}


class Described:
    """A model whose names can be given words for the report."""

    name: str

    @cached_property
    def descriptions(self) -> Descriptions:
        return Descriptions()

    def describe(
        self, name: str, label: str | None = None, *, unit: str | None = None, role: str | None = None
    ) -> None:
        """Words for anything already declared. Its strata, and its copies in a panel, inherit them."""
        if not isinstance(name, str):
            raise ModelError(f"describe needs a name in quotes, not {name!r:.80}.")
        known = self._describable()
        if name not in known and not any(each.startswith(f"{name}[") for each in known):
            raise ModelError(f"Model {self.name!r} has no {name!r} to describe. {suggest(name, known)}")
        self.descriptions.add(name, label, unit, role)

    def _describable(self) -> Collection[str]:
        raise NotImplementedError


def split_name(name: str) -> tuple[str, list[str]]:
    """beta[0-4][north] is beta, of 0-4 and of north."""
    found = _LAST_BRACKET.fullmatch(name)
    if not found:
        return name, []
    bare, places = split_name(found[1])
    return bare, [*places, found[2]]


def look_up(stored: Mapping[str, Mapping[str, str]], name: str) -> Description:
    """From `Descriptions.stored`. A stratum or a panel's unit has what it does not say itself from the whole."""
    inherited = Description()
    if found := _LAST_BRACKET.fullmatch(name):
        inherited, place = look_up(stored, found[1]), re.sub(r",(?=\S)", ", ", found[2])
        if whole := inherited.label:
            label = f"{whole[:-1]}, {place})" if whole.endswith(")") else f"{whole} ({place})"
            inherited = dataclasses.replace(inherited, label=label)
    elif name.startswith("state_") and (inherited := look_up(stored, name.removeprefix("state_"))).label:
        # Tables give this name to a state that shares its own with an observed column.
        inherited = dataclasses.replace(inherited, label=f"{inherited.label} (in the model)")
    own = stored.get(name, {})
    return dataclasses.replace(inherited, **{key: own[key] for key in ("label", "unit", "role") if key in own})
