"""Sets up .venv if need be, then runs in it.

python3 bootstrap.py demo        any epifit command, such as demo or run JOB
python3 bootstrap.py test        the tests, in two processes; or pytest with the further arguments
python3 bootstrap.py lint        ruff, mypy and the layer check
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def install(extra: str) -> None:
    stamp = VENV / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv; this takes a few minutes, once.", file=sys.stderr)
    if not (VENV / "pyvenv.cfg").exists():
        venv.create(VENV, with_pip=True)
    target = f".[{extra}]" if extra else "."
    command = [BIN / "python", "-m", "pip", "install", "--quiet", "--editable", target]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("epifit needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("dev")
        # xdist would leave the files with fewest tests for last, and those are the slowest.
        options = arguments[1:] or ["--numprocesses=2", "--dist=loadfile", "--no-loadscope-reorder"]
        return subprocess.call([BIN / "python", "-m", "pytest", *options], cwd=ROOT)
    if arguments[:1] == ["lint"]:
        install("dev")
        checks = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"]]
        return max(subprocess.call([BIN / tool, *rest], cwd=ROOT) for tool, *rest in checks)
    install("server" if arguments[:1] == ["server"] else "")
    command = [str(BIN / "epifit"), *arguments]
    return subprocess.call(command) if os.name == "nt" else os.execv(command[0], command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
