"""Connects to a Ray cluster, or to a private one that talks only to this machine."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

from epifit.environment import environment
from epifit.errors import EpifitError
from epifit.runtime.private import (
    PrivateRay,
    available_cores as available_cores,
    cluster_address as cluster_address,
    private_environment as private_environment,
    private_ray,
)


def is_connected() -> bool:
    return (
        "ray" in sys.modules and hasattr(sys.modules["ray"], "is_initialized") and sys.modules["ray"].is_initialized()
    )


def is_private(address: str | None) -> bool:
    """Whether `connected` would start a Ray."""
    return not is_connected() and not cluster_address(address)


@contextmanager
def connected(address: str | None = None, workers: int | None = None, *, is_shared: bool = True) -> Iterator[None]:
    """Ray for the duration. A connection that the caller already has is used and left open.

    Unless it `is_shared` with the user's own tasks, a private Ray cannot make runtime environments.
    """
    if is_connected():
        yield
        return
    on_terminate = signal.getsignal(signal.SIGTERM)
    address = cluster_address(address)
    with _joined(address) if address else _private(workers or available_cores(), is_shared):
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray has put its own handler there
        yield


@contextmanager
def _joined(address: str) -> Iterator[None]:
    with environment({"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}):
        import ray

        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
            raise EpifitError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _private(cores: int, is_shared: bool) -> Iterator[None]:
    with closing(private_ray(cores, is_shared=is_shared)) as private:
        try:
            with environment(private.settings):
                _join_private(private)
            yield
        finally:
            _leave_private()


def _join_private(private: PrivateRay) -> None:
    import ray
    from ray._private import ray_constants

    # Both were read at import, which the caller may have done before the variables were set.
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    ray.init(private.address(), log_to_driver=False, logging_level=logging.ERROR)


def _leave_private() -> None:
    if is_connected():
        sys.modules["ray"].shutdown()
        # Ray would offer this cluster's token to the next one.
        sys.modules["ray._raylet"].AuthenticationTokenLoader.instance().reset_cache()
