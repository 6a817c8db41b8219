"""Warnings with stable codes. One is its text wherever text is wanted, so programs that read warnings as text go on."""

from collections.abc import Iterable, Mapping
from typing import Any, Self


class Caution(str):
    """The text says what was found and what to do next. `code` never changes; `docs/warnings.md` lists them all."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def about(self, subject: str) -> Caution:
        """The same warning, said of one part of a job."""
        return Caution(self.code, f"{subject}: {self}")

    def followed_by(self, sentence: str) -> Caution:
        return Caution(self.code, f"{self} {sentence}")

    @property
    def with_code(self) -> str:
        """As it is shown to people."""
        return f"{self} [{self.code}]"


def as_caution(warning: str) -> Caution:
    """Users' own checks, simulators and studies may warn in plain text."""
    return warning if isinstance(warning, Caution) else Caution("other", str(warning))


def warning_keys(warnings: Iterable[str]) -> dict[str, list[str]]:
    """For JSON, where a text cannot carry its code: two lists in the same order."""
    cautions = [as_caution(warning) for warning in warnings]
    return {"warnings": [str(each) for each in cautions], "warning_codes": [each.code for each in cautions]}


def read_cautions(stored: Mapping[str, Any]) -> list[Caution]:
    """From `warning_keys`, or from the texts alone that earlier releases stored."""
    texts, codes = stored.get("warnings", ()), stored.get("warning_codes", ())
    if len(codes) != len(texts):
        return [Caution("uncoded", text) for text in texts]
    return [Caution(code, text) for code, text in zip(codes, texts, strict=True)]
