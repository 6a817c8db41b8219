"""Where epifit's own files are."""

import os
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parent
RESULTS = Path("epifit-results")


def cache_root() -> Path:
    return Path(os.environ.get("EPIFIT_CACHE_DIR") or platformdirs.user_cache_dir("epifit")).absolute()


def data_root() -> Path:
    """Holds the embedded MLflow store, and the results of jobs submitted to this machine."""
    return Path(os.environ.get("EPIFIT_DATA_DIR") or platformdirs.user_data_dir("epifit")).absolute()


def python_path() -> str:
    """A PYTHONPATH under which a child process imports this copy of epifit."""
    is_installed = PACKAGE.parent.name in ("site-packages", "dist-packages")
    return os.pathsep.join(filter(None, [None if is_installed else str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))


def examples_folder() -> Path:
    """The ready jobs: inside the package in a wheel, beside it in a checkout."""
    packaged = PACKAGE / "jobs"
    return packaged if packaged.is_dir() else PACKAGE.parent / "jobs"
