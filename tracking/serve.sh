#!/usr/bin/env bash
# Installs what it needs and starts a team's MLflow server: tracking/serve.sh DIR [--port 5000] [--host ...]
# PostgreSQL, logins and other addresses: docs/tracking.md
exec python3 "$(dirname "$0")/../bootstrap.py" server "$@"
