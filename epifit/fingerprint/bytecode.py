"""What a function's bytecode reaches beyond its arguments and its closure."""

import dis
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from types import CodeType

# Ways to read what no walk over the process's objects can see. `query` and `eval` look up names in a text.
_BUILTINS = {"open", "input", "eval", "exec", "globals", "__import__"}
_METHODS = {"open", "read_text", "read_bytes", "iterdir", "glob", "rglob", "exists", "is_file", "stat", "query", "eval"}
_FUNCTIONS = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "loadmat", "load_npz"}
_FUNCTIONS |= {"ExcelFile", "HDFStore", "File", "FileIO", "ZipFile", "Table", "open_dataset", "load_workbook", "imread"}
_FUNCTIONS |= {"environ", "getenv", "listdir", "scandir", "system", "popen", "argv", "modules", "stdin", "getline"}
_FUNCTIONS |= {"mmread", "eval", "currentframe", "_getframe"}
_MODULES = {"subprocess", "socket", "urllib", "http", "requests", "httpx", "sqlite3", "sqlalchemy", "duckdb", "shelve"}
_MODULES |= {"importlib", "runpy", "ctypes", "cffi", "configparser", "fileinput", "rpy2", "juliacall"}
_MODULES |= {"numexpr", "patsy", "formulaic"}
_WRITING = {"w", "wb", "wt", "a", "ab", "at", "x", "xb"}


@dataclass(frozen=True)
class Import:
    module: str
    names: tuple[str, ...]
    level: int


def _instructions(code: CodeType) -> Iterator[list[dis.Instruction]]:
    """Of the code, and of each function, class and comprehension inside it."""
    yield [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_attribute(instruction: dis.Instruction) -> bool:
    return instruction.opname == "LOAD_ATTR"


def _is_method(instruction: dis.Instruction) -> bool:
    """A bit of the argument tells a method from an attribute."""
    return _is_attribute(instruction) and bool((instruction.arg or 0) & 1)


def global_paths(code: CodeType) -> list[tuple[str, ...]]:
    """Each global that is read, with the attributes taken from it at once, as in `settings.ward.beds`."""
    paths = {
        (each.argval, *(attribute.argval for attribute in takewhile(_is_attribute, steps[index + 1 :])))
        for steps in _instructions(code)
        for index, each in enumerate(steps)
        if each.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not _opens_to_write(steps, index)
    }
    return sorted(paths)


def imports(code: CodeType) -> list[Import]:
    return [
        Import(each.argval, steps[index - 1].argval or (), steps[index - 2].argval)
        for steps in _instructions(code)
        for index, each in enumerate(steps)
        if each.opname == "IMPORT_NAME"
    ]


def attributes(code: CodeType) -> set[str]:
    return {
        each.argval
        for steps in _instructions(code)
        for index, each in enumerate(steps)
        if (_is_attribute(each) or each.opname == "IMPORT_FROM") and not _opens_to_write(steps, index)
    }


def _opens_to_write(steps: list[dis.Instruction], index: int) -> bool:
    """As in `open(log, "a")`. The call is the first that starts where the name does."""
    at = steps[index].positions
    if steps[index].argval != "open" or at is None or at.col_offset is None:
        return False
    for place, each in enumerate(steps[index + 1 :], index + 1):
        if each.opname in ("CALL", "CALL_KW") and each.positions and each.positions[::2] == at[::2]:
            # The names of a call's keywords come after its last argument.
            last = steps[place - 1 - (each.opname == "CALL_KW")]
            return last.opname == "LOAD_CONST" and last.argval in _WRITING
    return False


def reading_builtin(name: str) -> str | None:
    return name if name in _BUILTINS else None


def reading_method(code: CodeType) -> str | None:
    """Only a call counts, since a state or parameter may well be named `open`."""
    called = {
        each.argval
        for steps in _instructions(code)
        for index, each in enumerate(steps)
        if _is_method(each) and not _opens_to_write(steps, index)
    }
    return min(called & _METHODS, default=None)


def reading_part(library: str, names: Iterable[str]) -> str | None:
    """The library, or the first of these names in it, that reads files, the environment or other programs."""
    if library.partition(".")[0] in _MODULES:
        return library
    is_builtin = library in ("builtins", "io", "_io")
    found = (n for n in names if n in _FUNCTIONS or n.startswith("read_") or (is_builtin and n in _BUILTINS))
    return min(found, default=None)
