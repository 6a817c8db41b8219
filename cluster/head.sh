#!/usr/bin/env bash
# Runs a head node until it is stopped. Arguments go to `ray start`, such as --num-cpus 0.
# The job server stays on loopback; reach it through an SSH tunnel.
set -euo pipefail
. "$(dirname "$0")/environment.sh"
make_cluster_token
start_ray --head --dashboard-host 127.0.0.1 "$@"
