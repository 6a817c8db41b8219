"""The settings of `prepare`: keys for both tables, and a section for each."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from epifit.data.form import TableFormat, toml_value
from epifit.settings import validated

Result = Literal["positive", "negative", "none"]

LONGEST_GAP = 1


class StaysFormat(TableFormat):
    section: ClassVar[str] = "stays"


class SwabsFormat(TableFormat):
    section: ClassVar[str] = "tests"

    results: dict[str, Result] = {}
    duplicates: Literal["drop", "keep"] = "drop"


class RecordSettings(TableFormat):
    longest_gap: Annotated[float, Field(ge=0)] = LONGEST_GAP
    stays: StaysFormat = StaysFormat()
    tests: SwabsFormat = SwabsFormat()


def read_settings(given: Mapping[str, Any]) -> RecordSettings:
    """Each section is filled in from the shared keys; maps such as `columns` are merged."""
    stated = validated(RecordSettings, {key: value for key, value in given.items() if value is not None}, "prepare")

    def filled(own: TableFormat) -> TableFormat:
        keys = {}
        for key in TableFormat.model_fields:
            shared = getattr(stated, key)
            if isinstance(shared, dict):
                keys[key] = shared | getattr(own, key)
            elif key not in own.model_fields_set:
                keys[key] = shared
        return own.model_copy(update=keys)

    changed: dict[str, Any] = {"stays": filled(stated.stays), "tests": filled(stated.tests)}
    if changed["stays"].where and "longest_gap" not in stated.model_fields_set:
        changed["longest_gap"] = 0  # a gap may be a stay that the filter has left out
    return stated.model_copy(update=changed)


def flag(key: str, value: Any) -> str:
    """The setting as it is typed in a shell."""
    assignment = f"{key}={toml_value(value)}".replace("'", "\\u0027")
    return f"--set '{assignment}'"
