"""Programs written for a release keep working."""

import functools
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from compatibility.released import FORMAT_1, INTERFACE, lay_out

import epifit as ef

PROGRAM = (FORMAT_1 / "program.py").read_text()


def dotted_keys(value, prefix=""):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield f"{prefix}{key}"
            yield from dotted_keys(inner, f"{prefix}{key}.")


def test_the_released_program_runs_and_uses_every_job_key():
    lay_out()
    done = subprocess.run([sys.executable, FORMAT_1 / "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    used = "\n".join(key for job in Path().glob("keys_*.toml") for key in dotted_keys(tomllib.loads(job.read_text())))
    patterns = {key: re.escape(key).replace(r"\*", "[^.]+") for key in INTERFACE["job_keys"]}
    assert not [key for key, pattern in patterns.items() if not re.search(f"^{pattern}$", used, re.M)]


def test_the_released_program_uses_every_name_and_flag():
    assert not [name for name in INTERFACE["names"] if not re.search(rf"\.{name.rpartition('.')[2]}\b", PROGRAM)]
    shared = "\n".join(re.findall(r"^(?:job|days) = .*", PROGRAM, re.M))
    for command, flags in INTERFACE["flags"].items():
        (line,) = re.findall(rf'command\(f?"{command} .*', PROGRAM)
        assert not [flag for flag in flags if flag not in line + shared], command


@pytest.mark.parametrize(("name", "arguments"), [item for item in INTERFACE["names"].items() if item[1]])
def test_released_arguments_keep_their_names_and_order(name, arguments):
    today = inspect.signature(functools.reduce(getattr, name.split("."), ef)).parameters
    assert [each for each in today if each in arguments] == arguments
    positional = [n for n, each in today.items() if each.kind is each.POSITIONAL_OR_KEYWORD and n != "self"]
    assert positional == sorted(positional, key=lambda each: each not in arguments), "a new one comes last"


@pytest.mark.parametrize(("model", "options"), INTERFACE["models"].items())
def test_built_in_models_keep_their_options(model, options):
    for option in options:
        with pytest.raises(ef.InputError) as refusal:
            ef.simulate({"name": model, "options": {option: object()}}, end=1)
        assert f"model.options: {option}" in str(refusal.value)
