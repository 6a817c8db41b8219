"""The entry point of a submitted job. It first checks that the node can run the epifit that came with it."""

import importlib.metadata
import json
import sys
from pathlib import Path

_NEEDED = (
    "numpy",
    "scipy",
    "sympy",
    "pandas",
    "pyarrow",
    "numba",
    "pydantic",
    "typer",
    "matplotlib",
    "jinja2",
    "mlflow",
)
_DECIDE_RESULTS = ("numpy", "scipy", "sympy")


def check_libraries(submitted: dict[str, str]) -> list[str]:
    """Returns notes on versions that differ, and exits if a library is missing."""
    notes = []
    for name in _NEEDED:
        try:
            version = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            print(f"Error: the cluster's Python lacks {name}. Install epifit on every node.", file=sys.stderr)
            raise SystemExit(1) from None
        if name in _DECIDE_RESULTS and version != submitted[name]:
            notes.append(
                f"The cluster has {name} {version}, not {submitted[name]}; a seed may give other random numbers."
            )
    return notes


if __name__ == "__main__":
    for note in check_libraries(json.loads(Path("versions.json").read_text())):
        print(note, file=sys.stderr)
    from epifit.cli.main import main

    main()
