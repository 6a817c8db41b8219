"""A Ray node with only what actors need: its control store, its raylet and workers.

`ray.init` also starts an autoscaler, a log monitor, an API server and two agents, whose imports take longer than all
the rest. It has no option to leave them out, so this leans on Ray's internals, and Ray's minor version is pinned.
Only the host process imports it, under the private environment.
"""

import os
import socket
import subprocess
import sys
from typing import Any
from unittest import mock

from ray._private import services, utils
from ray._private.node import Node
from ray._private.parameter import RayParams

from epifit.runtime import stand_in
from epifit.runtime.forking import start_template

_OBJECT_STORE_BYTES = 256 * 2**20
# Without a template, so many workers start before the job has shown that it can use them.
_MOST_STARTED_AHEAD = 8
_NO_PORT = -1
_PRELOADED, _WORKER = "epifit.runtime.preload", "--python_worker_command"
_CONFIG: dict[str, Any] = {
    "enable_worker_prestart": True,
    "preload_python_modules": [_PRELOADED],
    # Nothing reads these, and they cost something for every call.
    "enable_metrics_collection": False,
    "event_stats": False,
    "task_events_report_interval_ms": 0,
}


def _stand_in(*arguments: str) -> str:
    return subprocess.list2cmdline([sys.executable, "-I", "-S", stand_in.__file__, *arguments])


class LeanNode(Node):
    def __init__(self, scratch: str, cores: int, with_environments: bool) -> None:
        # A runtime environment is set up by a program that then becomes the worker.
        self._template = os.path.join(scratch, "workers") if sys.platform == "linux" and not with_environments else None
        if self._template:
            start_template(self._template, _PRELOADED)
        self._options = {"--dashboard_agent_command": _stand_in("agent")}
        self._options["--num_prestart_python_workers"] = "0" if self._template else str(min(cores, _MOST_STARTED_AHEAD))
        self._unanswered, environments_port = socket.socket(), 0
        if not with_environments:
            self._unanswered.bind(("127.0.0.1", 0))  # held, so that no other program can answer for the agent
            environments_port = self._unanswered.getsockname()[1]
            self._options["--runtime_env_agent_command"] = _stand_in("agent")
        self._options |= dict.fromkeys(
            ("--metrics-agent-port", "--metrics_export_port", "--dashboard_agent_listen_port"), str(_NO_PORT)
        )
        settings = RayParams(
            num_cpus=cores,
            num_gpus=0,
            object_store_memory=_OBJECT_STORE_BYTES,
            include_dashboard=False,
            include_log_monitor=False,  # type: ignore[arg-type]
            no_monitor=True,
            runtime_env_agent_port=environments_port,
            _system_config=dict(_CONFIG),
        )
        super().__init__(settings, head=True, shutdown_at_exit=False, ray_init_cluster=True)

    def start_api_server(self, **_: Any) -> None:
        pass

    def start_raylet(self, *arguments: Any, **options: Any) -> None:
        start = services.start_ray_process

        def start_changed(command: list[str], *rest: Any, **named: Any) -> Any:
            return start(self._changed(command), *rest, **named)

        with (
            mock.patch.object(services, "start_ray_process", start_changed),
            mock.patch.object(utils, "get_dashboard_dependency_error"),  # it would import the whole dashboard
        ):
            super().start_raylet(*arguments, **options)

    def _changed(self, command: list[str]) -> list[str]:
        options = dict(self._options)
        if self._template:
            worker = next(word for word in command if word.startswith(_WORKER))
            program = worker.index(subprocess.list2cmdline([str(self._ray_params.worker_path)]))
            options[_WORKER] = f"{_stand_in('worker', self._template)} {worker[program:]}"
        return [word for word in command if word.partition("=")[0] not in options] + [*map("=".join, options.items())]
