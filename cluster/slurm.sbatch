#!/usr/bin/env bash
# From the checkout, with epifit's environment active: sbatch cluster/slurm.sbatch JOB OUT [epifit run options]
# OUT must be on shared storage. Submitted again, or requeued, the job resumes.
#SBATCH --job-name=epifit
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@120
set -euo pipefail
job="${1:?usage: slurm.sbatch JOB OUT}" out="${2:?usage: slurm.sbatch JOB OUT}"
scripts="$SLURM_SUBMIT_DIR/cluster"
port="${EPIFIT_PORT:-$((20000 + SLURM_JOB_ID % 10000))}"
address_of() { getent ahostsv4 "$1" | awk 'NR == 1 { print $1 }'; }

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
EPIFIT_NODE_IP="$(address_of "${nodes[0]}")"
. "$scripts/environment.sh"
make_cluster_token
head="$EPIFIT_NODE_IP:$port"

# `ray symmetric-run` can exit 0 when Ray failed to start, so the nodes are started one by one.
steps=()
trap 'kill "${steps[@]}" 2>/dev/null || true; wait' EXIT
on_node() { EPIFIT_NODE_IP="$(address_of "$1")" srun --nodes=1 --ntasks=1 --nodelist="$1" "${@:2}" --num-cpus "$SLURM_CPUS_PER_TASK" & steps+=($!); }

on_node "${nodes[0]}" "$scripts/head.sh" --port "$port" --include-dashboard false
for try in $(seq 60); do
    (: <"/dev/tcp/$EPIFIT_NODE_IP/$port") 2>/dev/null && break
    [ "$try" -lt 60 ] || { echo "The Ray head did not start." >&2; exit 1; }
    sleep 1
done
for node in "${nodes[@]:1}"; do
    on_node "$node" "$scripts/worker.sh" "$head"
done

epifit run "$job" --out "$out" --address "$head" "${@:3}" &
driver=$!
trap 'kill -TERM "$driver"; wait "$driver"; exit $?' TERM
wait "$driver"
