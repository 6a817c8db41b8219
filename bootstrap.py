"""Sets up .venv if need be, then runs in it.

python3 bootstrap.py demo        any epifit command, such as demo or run JOB
python3 bootstrap.py test        the tests, in two processes; or pytest with the further arguments
python3 bootstrap.py lint        ruff, mypy and the layer check
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
VERSION = (ROOT / ".python-version").read_text().strip()


def is_right(*python: object) -> bool:
    ask = [*map(str, python), "-c", "import sys; print('%d.%d' % sys.version_info[:2])"]
    try:
        return subprocess.run(ask, capture_output=True, text=True, cwd=ROOT).stdout.strip() == VERSION
    except OSError:
        return False


def find_python() -> list[str]:
    """The newest Python that Ray is built for need not be the one that runs this script."""
    for python in ([sys.executable], [f"python{VERSION}"], ["py", f"-{VERSION}"]):
        if is_right(*python):
            return python
    sys.exit(f"epifit needs Python {VERSION}, the newest that Ray is built for. Install it, then run this again.")


def install(extra: str) -> None:
    stamp = VENV / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + VERSION.encode()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    if not is_right(BIN / "python") and subprocess.call([*find_python(), "-m", "venv", "--clear", VENV], cwd=ROOT):
        sys.exit("Could not make .venv.")
    print("Installing into .venv; this takes a few minutes, once.", file=sys.stderr)
    target = f".[{extra}]" if extra else "."
    command = [BIN / "python", "-m", "pip", "install", "--quiet", "--editable", target]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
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
