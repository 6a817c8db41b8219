"""What the table cannot tell is asked at a terminal. Without one, all the missing flags are named at once."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from epifit.data.form import toml_value
from epifit.errors import InputError

Ask = Callable[[str], str]


class Option(NamedTuple):
    meaning: str
    flags: str


def printable(text: str) -> str:
    """On one line, with nothing that a terminal or a comment's end would act on."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def shell_word(text: str) -> str:
    """One argument. A control character is spelled as bash and zsh read it, so that the command stays on one line."""
    if text.isprintable():
        return shlex.quote(text)
    spelled = (
        each if each.isprintable() and each not in "'\\" else "".join(f"\\x{byte:02x}" for byte in _bytes(each))
        for each in text
    )
    return f"$'{''.join(spelled)}'"


def _bytes(character: str) -> bytes:
    return character.encode(errors="surrogateescape")


def set_flags(keys: Mapping[str, Any]) -> str:
    return " ".join(f"--set {shell_word(f'data.{key}={toml_value(value)}')}" for key, value in keys.items())


@dataclass
class Questions:
    ask: Ask | None = None
    missing: list[str] = field(default_factory=list)
    are_reported: bool = False

    def value[T](self, flag: str, question: str, read: Callable[[str], T]) -> T | None:
        if self.ask is None:
            self.missing.append(f"{flag}: {question}")
            return None
        return self._until_read(question, read)

    def choice(self, question: str, options: Sequence[Option]) -> int:
        """Without a terminal it goes on with the first option, to find what else is missing."""
        question = printable(question)
        if self.ask is None:
            lines = [f"    {each.flags}" + f"  ({printable(each.meaning)})" * bool(each.meaning) for each in options]
            self.missing.append("\n".join([f"{question} Give one of:", *lines]))
            return 0

        def read(answer: str) -> int:
            if answer.strip() not in map(str, range(1, len(options) + 1)):
                raise ValueError(f"must be a number from 1 to {len(options)}")
            return int(answer) - 1

        lines = [f"  {number}. {printable(each.meaning or each.flags)}" for number, each in enumerate(options, 1)]
        return self._until_read("\n".join([question, *lines, "Which?"]), read)

    def require_answers(self) -> None:
        if self.missing:
            self.are_reported = True
            lines = [f"  {each}" for each in self.missing]
            raise InputError("\n".join(["The table does not say everything. Run the command again with:", *lines]))

    def _until_read[T](self, question: str, read: Callable[[str], T]) -> T:
        assert self.ask is not None
        complaint = ""
        while True:
            try:
                return read(self.ask(complaint + question))
            except ValueError as error:
                complaint = f"The answer {error}.\n"
