"""What the workers of a private Ray import as they start, while the driver is still reading the job."""

import importlib

from epifit.environment import long_lived

with long_lived():
    # By name, since this only loads early what unpickling a task would load.
    for name in ("epifit.runtime.worker", "epifit.fitting.likelihood"):
        importlib.import_module(name)
    # numba fills its tables at the first function that it loads, even from the cache.
    importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
