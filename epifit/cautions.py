"""Warnings with stable codes. One is its text wherever text is wanted, so programs that read warnings as text go on."""

from typing import Self


class Caution(str):
    """The text says what was found and what to do next. `code` never changes; `docs/warnings.md` lists them all."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def about(self, subject: str) -> "Caution":
        """The same warning, said of one part of a job."""
        return Caution(self.code, f"{subject}: {self}")
