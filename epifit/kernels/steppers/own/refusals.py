"""Numba's pages about a function that it cannot compile, as a sentence and the user's line."""

import dis
import linecache
import re
from types import FunctionType

from epifit.errors import ModelError, suggest
from epifit.kernels.steppers.own.layout import Layout

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_OPENING = "numba cannot compile the function"
_LONGEST_CAUSE = 240
_REWORDED = {
    r"Untyped global name '(\w+)': Cannot determine Numba type of <class '([\w.]+)'>": (
        r"\1 is a \2, which compiled code cannot use. It can use numbers, tuples, numpy arrays and plain functions"
    ),
    r"NameError: (?:global )?(name '\w+' is not defined)": r"\1",
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'": r"numba has no \2.\1",
    r"Use of unsupported NumPy function '([\w.]+)'": r"numba has no \1, or not for this use",
    r"No implementation of function Function\(<(?:built-in )?\w+ '?([\w.]+).*?>>> \S*?\((.*?)\) There": (
        r"numba has no \1 for (\2)"
    ),
    r"Use of unsupported opcode \(IMPORT_NAME\)": "it cannot import. Move the import to the top of the file",
    r"Cannot cast none to float64": "a number is wanted, but a function returns nothing",
    r"reflected (list|set).*? assigned to variable '(\w+)'": r"\2 is a \1. Make it a tuple or a numpy array",
    r"The use of yield in a closure": "it cannot use a generator. Write sum([... for ...]), with square brackets",
    r"Unsupported op-code encountered: null": "a variable may be used before it has a value",
    r"NumPyRandomGeneratorType": "it cannot use a generator of its own. Call np.random.normal and the like",
}
_FIELD = re.compile(r"Field '(.+?)' was not found in record|Unknown attribute '(\w+)' of type Record")


def refusal(function: FunctionType, inner: FunctionType, error: Exception, layout: Layout | None) -> ModelError:
    """`inner` is the helper in which numba stopped, or the function itself."""
    text, place = _COLOURS.sub("", str(error)), getattr(error, "loc", None)
    file, line = inner.__code__.co_filename, inner.__code__.co_firstlineno
    if place is not None and place.filename == file:
        line = place.line
    elif found := re.search(rf'(?:File "{re.escape(file)}", line |{re.escape(file)} \()(\d+)', text):
        line = int(found[1])
    if layout and ((field := _FIELD.search(text)) or isinstance(error, KeyError)):
        name = field[1] or field[2] if field else str(error.args[0])
        return _error(function, _wrong_name(name, layout), file, _line_with(name, inner) if place is None else line)
    return _error(function, _cause(error, text), file, line)


def recursion(function: FunctionType, circle: tuple[FunctionType, ...]) -> ModelError:
    caller, names = circle[-2], " calls ".join(each.__name__ for each in circle)
    cause = f"{names}, and a helper may not be recursive. Write it as a loop"
    return _error(function, cause, caller.__code__.co_filename, _line_with(circle[-1].__name__, caller))


def nothing_set(function: FunctionType) -> ModelError:
    code = function.__code__
    return ModelError(
        f"The step function {function.__name__!r} ({code.co_filename}, line {code.co_firstlineno}) returns a value "
        "and changes no state. What it returns is not used: set the states in place, as in x.S = x.S - infected."
    )


def _line_with(name: str, function: FunctionType) -> int:
    places = (each.positions for each in dis.get_instructions(function) if each.argval == name)
    return next((each.lineno for each in places if each and each.lineno), function.__code__.co_firstlineno)


def _error(function: FunctionType, cause: str, file: str, line: int) -> ModelError:
    cause += "." * (not cause.endswith((".", "?")))
    return ModelError(with_line_text(f"{_OPENING} {function.__name__!r}: {cause}\n  {file}, line {line}"))


def with_line_text(message: str) -> str:
    """Completes a refusal where the source can be read. A worker may lack a notebook's cells or a file."""
    if _OPENING not in message or not (place := re.search(r"\n  (\S.*), line (\d+)$", message)):
        return message
    linecache.checkcache(place[1])
    text = linecache.getline(place[1], int(place[2])).strip()
    return message + f"\n    {text[:200]}" * bool(text)


def _wrong_name(name: str, layout: Layout) -> str:
    if name in layout.states:
        return f"{name!r} is a state, so it is x.{name}"
    if name in layout.inputs:
        return f"{name!r} is no state, so it is p.{name}"
    return f"the model has no state, parameter or covariate {name!r}. {suggest(name, layout.states + layout.inputs)}"


def _cause(error: Exception, text: str) -> str:
    flat = " ".join(text.split())
    for pattern, wording in reversed(_REWORDED.items()):
        if found := re.search(pattern, flat):
            return found.expand(wording)[:_LONGEST_CAUSE]
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("Failed in ")]
    return re.sub(r"Record\(.*?;(?:True|False)\)", "x or p", lines[0] if lines else repr(error))[
        :_LONGEST_CAUSE
    ].strip()
