# Source this in bash on every node and wherever jobs are submitted: . cluster/environment.sh
#
# EPIFIT_CLUSTER   folder for the cluster's token and Ray's files (default ~/.epifit-cluster)
# EPIFIT_NODE_IP   this node's address on the cluster's network (default: loopback only)

export EPIFIT_CLUSTER="${EPIFIT_CLUSTER:-$HOME/.epifit-cluster}"
export EPIFIT_NODE_IP="${EPIFIT_NODE_IP:-127.0.0.1}"
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH="$EPIFIT_CLUSTER/auth_token"
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
export RAY_JOB_STOP_WAIT_TIME_S=30  # time for a stopped job to close its MLflow run
if [ "$EPIFIT_NODE_IP" = 127.0.0.1 ]; then
    export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0  # on Linux too, this keeps Ray on loopback
fi

make_cluster_token() {
    mkdir -p "$EPIFIT_CLUSTER"
    [ -s "$RAY_AUTH_TOKEN_PATH" ] ||
        (umask 077 && python -c 'import secrets; print(secrets.token_hex(32), end="")' >"$RAY_AUTH_TOKEN_PATH")
}

# Ray gets a home of its own: without ray_bootstrap_config.yaml there, it asks cloud metadata addresses.
start_ray() {
    local home="$EPIFIT_CLUSTER/home" folders
    mkdir -p "$home"
    echo '{}' >"$home/ray_bootstrap_config.yaml"
    mapfile -t folders < <(python -c '
import site
from epifit.paths import cache_root, data_root
print(cache_root(), data_root(), site.getuserbase(), sep="\n")')
    EPIFIT_CACHE_DIR="${folders[0]}" EPIFIT_DATA_DIR="${folders[1]}" PYTHONUSERBASE="${folders[2]}" HOME="$home" \
        exec ray start --block --disable-usage-stats --node-ip-address "$EPIFIT_NODE_IP" "$@"
}
