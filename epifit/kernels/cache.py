"""Generated modules on disk, where numba can cache their machine code and a person can read them."""

import hashlib
import importlib.util
import os
import sys
from functools import cache
from types import ModuleType

import llvmlite.binding
import numba
from filelock import FileLock

from epifit.paths import cache_root, source_digest


@cache
def _toolchain() -> str:
    """Names the CPU type and all the code that compiled models contain; numba checks only the generated file."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    parts = features, numba.__version__, sys.version, source_digest("kernels", "model", "limits.py")
    return f"{cpu}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:16]}"


def load_module(key: str, source: str) -> ModuleType:
    """Imports the module of that key, writing and compiling it first if no process has."""
    name = f"epifit_generated_{key}"
    if name in sys.modules:
        return sys.modules[name]
    folder = cache_root() / _toolchain()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    path = folder / f"{key}.py"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            draft = path.with_suffix(".draft")
            draft.write_text(source, encoding="ascii")
            os.replace(draft, path)
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return module
