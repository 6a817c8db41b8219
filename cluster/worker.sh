#!/usr/bin/env bash
# Runs a worker node until it is stopped: worker.sh HEAD:PORT [arguments for `ray start`]
set -euo pipefail
. "$(dirname "$0")/environment.sh"
head="${1:?usage: worker.sh HEAD:PORT}"
if [ "$EPIFIT_NODE_IP" = 127.0.0.1 ]; then
    echo "Set EPIFIT_NODE_IP to this node's address on the cluster's private network, here and on the head." >&2
    exit 2
fi
if [ ! -s "$RAY_AUTH_TOKEN_PATH" ]; then
    echo "Copy the head's token to $RAY_AUTH_TOKEN_PATH first." >&2
    exit 2
fi
start_ray --address "$head" "${@:2}"
