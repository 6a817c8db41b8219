"""Starts MLflow's server: as a dashboard on the store in use, or for a team."""

import configparser
import importlib.util
import ipaddress
import os
import secrets
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from epifit.environment import terminate_as_interrupt
from epifit.errors import EpifitError, InputError
from epifit.paths import data_root
from epifit.tracking.store import is_server, redact, tracking_uri

# No telemetry, no catalogue fetched from the web, and none of the workers that only language-model features need.
_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


def serve_dashboard(port: int, say: Callable[[str], None]) -> None:
    if is_server(uri := tracking_uri()):
        return say(f"The dashboard is at {redact(uri)}")
    data_root().mkdir(parents=True, exist_ok=True)
    artifacts = ["--no-serve-artifacts", "--default-artifact-root", (data_root() / "artifacts").as_uri()]
    return _serve(uri, "127.0.0.1", port, ["--workers", "1", *artifacts], {}, data_root(), say)


def serve_team(folder: Path, host: str, port: int, allowed_hosts: str | None, say: Callable[[str], None]) -> None:
    """With served artifacts. Any address but loopback demands a login, and so does setting the admin's password."""
    folder = folder.absolute()
    database = os.environ.get("EPIFIT_DATABASE_URI") or f"sqlite:///{(folder / 'mlflow.db').as_posix()}"
    has_login = "MLFLOW_AUTH_ADMIN_PASSWORD" in os.environ or (folder / "users.db").exists()
    if not _is_loopback(host) and not (has_login and allowed_hosts):
        raise InputError(
            f"Other machines can reach {host}, so the server needs a login and its public names: "
            "set MLFLOW_AUTH_ADMIN_PASSWORD and give --allowed-hosts NAME:PORT."
        )
    needed = ["flask_wtf"] * has_login + ["psycopg2"] * database.startswith("postgresql:")
    if not all(map(importlib.util.find_spec, needed)):
        raise EpifitError(
            "Logins and PostgreSQL need epifit's 'server' extra: in its checkout, pip install '.[server]'"
        )
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    options = ["--workers", "1" if database.startswith("sqlite") else "2"]
    options += ["--artifacts-destination", (folder / "artifacts").as_uri()]
    if allowed_hosts:
        origins = [f"{scheme}://{name}" for name in allowed_hosts.split(",") for scheme in ("http", "https")]
        options += ["--allowed-hosts", allowed_hosts, "--cors-allowed-origins", ",".join(origins)]
    options += ["--app-name", "basic-auth"] * has_login
    database = database.replace("postgresql://", "postgresql+psycopg2://", 1)
    _serve(database, host, port, options, _login_settings(folder) if has_login else {}, folder, say)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _login_settings(folder: Path) -> dict[str, str]:
    config, key = folder / "login.ini", folder / "secret_key"
    if not key.exists():
        key.touch(0o600)
        key.write_text(secrets.token_hex(32))
    if not config.exists():
        users = f"sqlite:///{(folder / 'users.db').as_posix()}".replace("%", "%%")
        # A team shares its experiments; the cache spares each request a password hash.
        settings = {"default_permission": "EDIT", "admin_username": "admin", "auth_cache_ttl_seconds": "60"}
        parser = configparser.ConfigParser()
        parser["mlflow"] = settings | {"database_uri": users}
        with config.open("w") as file:
            parser.write(file)
    return {"MLFLOW_AUTH_CONFIG_PATH": str(config), "MLFLOW_FLASK_SERVER_SECRET_KEY": key.read_text()}


def _serve(
    database: str,
    host: str,
    port: int,
    options: list[str],
    variables: dict[str, str],
    folder: Path,
    say: Callable[[str], None],
) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port.") from None
    # The database goes in the environment, where other users cannot read its password as they could an argument.
    variables = {**os.environ, **_QUIET, **variables, "MLFLOW_BACKEND_STORE_URI": database}
    variables.pop("MLFLOW_TRACKING_URI", None)
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", host, "--port", str(port), *options]
    command += ["--uvicorn-opts", "--log-level warning"]
    say(f"MLflow on {redact(database)} is starting at http://{host}:{port} (Ctrl-C stops it)")
    with (
        subprocess.Popen(
            command,
            env=variables,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as server,
        terminate_as_interrupt(),
    ):
        try:
            for line in server.stdout or ():
                say(redact(line.rstrip()))
        finally:
            _stop_tree(server)
    raise EpifitError(f"MLflow's server stopped with status {server.returncode}.")


def _stop_tree(server: subprocess.Popen[str]) -> None:
    with suppress(psutil.Error):
        tree = [parent := psutil.Process(server.pid), *parent.children(recursive=True)]
        for process in tree:
            with suppress(psutil.Error):
                process.terminate()
        for process in psutil.wait_procs(tree, timeout=10)[1]:
            process.kill()
