"""Builds the model that a job names: a built-in one, or one from the user's Python file."""

import inspect
import sys
import traceback
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import pydantic

from epifit.data.stratified_files import opened_by
from epifit.data.tables import Table, TableFormat
from epifit.data.text import decode, read_bytes
from epifit.errors import InputError, ModelError, suggest
from epifit.fingerprint.imports import own_imports
from epifit.job.sections import ModelSection
from epifit.language.builder import Model
from epifit.settings import Settings, validated
from epifit.simulator import CodedModel

Builder = Callable[..., Any]
Opener = Callable[[Path, TableFormat], Table]

MODEL_TYPES: tuple[type, ...] = (Model, CodedModel)


def build_model(section: ModelSection, built_in: Mapping[str, Builder], form: TableFormat, open_table: Opener) -> Any:
    keys = "decimal", "date_format", "time_zone", "encoding", "columns"
    shared = TableFormat(**{key: value for key in keys if (value := getattr(form, key))})
    with _source(section, built_in, lambda path: open_table(path, shared)) as source:
        return _built(source, section, shared, open_table)


def option_names(section: ModelSection, built_in: Mapping[str, Builder]) -> list[str]:
    with _source(section, built_in, Table) as source:
        return list(inspect.signature(source).parameters) if inspect.isroutine(source) else []


@contextmanager
def _source(
    section: ModelSection, built_in: Mapping[str, Builder], open_file: Callable[[Path], Table]
) -> Iterator[Any]:
    """A model, or a function from its options to one."""
    if section.declared is not None:
        yield section.declared
    elif section.file is not None:
        folder = section.file.parent
        with _blaming(section.file), own_imports(folder), opened_by(lambda path: open_file(_beside(folder, path))):
            yield _from_file(section.file, section.name)
    elif section.name is None:
        raise InputError(f"The job names no model: set model.name or model.file. {suggest('', built_in)}")
    elif section.name not in built_in:
        raise InputError(f"model.name: there is no built-in model {section.name!r}. {suggest(section.name, built_in)}")
    else:
        yield built_in[section.name]


def _beside(folder: Path, path: Path) -> Path:
    """A path in a model's file is relative to that file, as one in a job's file is."""
    if not (found := folder / path).exists():
        raise InputError(
            f"There is no file {found}. A path here is relative to the model's file. To send a file along with "
            "epifit submit, name it under [model.tables]."
        )
    return found


def _built(source: Any, section: ModelSection, shared: TableFormat, open_table: Opener) -> Any:
    if inspect.isroutine(source):
        hints = typing.get_type_hints(source)
        wants_path = {name for name, hint in hints.items() if Path in (hint, *typing.get_args(hint))}
        tables = {
            name: path if name in wants_path else open_table(path, shared) for name, path in section.tables.items()
        }
        source = source(**_arguments(source, {**section.options, **tables}))
    elif section.options or section.tables:
        raise InputError("model.options and model.tables need a function that builds the model from them.")
    if not isinstance(source, MODEL_TYPES):
        raise ModelError(
            f"The job's model must be an epifit.Model, an epifit.Simulator or a function that returns one, not "
            f"{source!r:.80}."
        )
    return source


def _arguments(function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """The options, checked against the function's own signature."""
    hints = typing.get_type_hints(function)
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(function).parameters.items()
    }
    checked = validated(pydantic.create_model("Options", __base__=Settings, **fields), given, "model.options")
    return {name: getattr(checked, name) for name in given}


def _from_file(path: Path, name: str | None) -> Any:
    # The module is not registered, so its functions and classes travel to workers by value.
    scope: dict[str, Any] = {"__name__": "epifit_user_model", "__file__": str(path)}
    exec(compile(decode(read_bytes(path), str(path))[0], str(path), "exec", dont_inherit=True), scope)
    models: dict[str, Any] = {key: value for key, value in scope.items() if isinstance(value, MODEL_TYPES)}
    if name is None and len({id(model) for model in models.values()}) == 1:
        return next(iter(models.values()))
    functions = {k: v for k, v in scope.items() if inspect.isfunction(v) and v.__globals__ is scope}
    named = {model.name: model for model in models.values()} | functions | models
    if name is None and not models and len(functions) == 1:
        return next(iter(functions.values()))
    if name not in named:
        cause = "model.name must say which model to use" if name is None else f"there is no model or function {name!r}"
        raise ModelError(f"{cause}. {suggest(name or '', named)}")
    return named[name]


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Reports whatever goes wrong in the user's file by its line, and keeps its prints off standard output."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{path.name}{f', line {line}' if line else ''}: {cause}") from None
