#!/usr/bin/env bash
# One study on a Ray cluster that lasts as long as the allocation. With wate-dist on the PATH of
# every node: sbatch deploy/slurm.sbatch [KEY=VALUE ...]
#SBATCH --job-name=wate-dist
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # or scancel would take half a minute

# Nodes may be shared, so every service gets a port that the system says is free.
read -r port client_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')
address=$SLURMD_NODENAME:$port
scratch=$(mktemp -d /tmp/wd.XXXXXX) # Ray uses this path on every node

# Runs a Ray node until standard input ends or a signal comes, and then leaves nothing behind.
ray_node() {
  local scratch=$1 log=$1/start-$$.log ray waiter is_the_heads=
  [[ ! -e $scratch/ray_current_cluster ]] || is_the_heads=yes # where nodes share their /tmp
  mkdir -p -m 700 "$scratch"
  # With this file in its home, a head does not ask cloud metadata addresses where it runs.
  echo '{}' >"$scratch/ray_bootstrap_config.yaml"
  trap : TERM
  # Packages from `pip install --user`, and compiled kernels, are still under the real home,
  # to which tasks return.
  PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache} \
    WATE_DIST_HOME=$HOME HOME=$scratch ray start --block --min-worker-port=0 --max-worker-port=0 \
    --dashboard-agent-listen-port=0 "${@:2}" >"$log" 2>&1 &
  ray=$!
  cat <&0 >/dev/null &
  waiter=$!
  wait -n || true
  if kill -0 "$waiter" 2>/dev/null && ! kill -0 "$ray" 2>/dev/null; then
    echo "Ray has ended on $(hostname). Its last words were:" >&2
    tail -n 15 "$log" >&2
  fi
  trap '' TERM
  kill "$ray" "$waiter" 2>/dev/null || true
  wait
  [[ $is_the_heads ]] || rm -rf "$scratch"
}
export -f ray_node

# The head is this node's only Ray process, and leaves one core to the driver.
exec {to_head}> >(ray_node "$scratch" --head --port="$port" --temp-dir="$scratch" \
  --ray-client-server-port="$client_port" --include-dashboard=false \
  --num-cpus=$((SLURM_CPUS_PER_TASK > 1 ? SLURM_CPUS_PER_TASK - 1 : 1)))
head=$!

finish() {
  trap '' TERM
  if [[ -n ${workers:-} ]]; then
    exec {to_workers}>&-
    wait "$workers" || true
  fi
  exec {to_head}>&-
  wait "$head" || true
}
trap finish EXIT
trap 'exit 143' TERM

until [[ -s $scratch/ray_current_cluster ]]; do
  if ! kill -0 "$head" 2>/dev/null; then
    echo "Ray's head did not start. Install wate_dist[cluster] where all nodes see it." >&2
    exit 1
  fi
  sleep 0.5
done
if ((others = SLURM_JOB_NUM_NODES - 1)); then
  # srun does not inherit --cpus-per-task, and would bind all of a node's workers to one core.
  exec {to_workers}> >(exec srun --nodes="$others" --ntasks="$others" \
    --exclude="$SLURMD_NODENAME" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 \
    bash -c 'ray_node "$@"' - "$scratch" --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK")
  workers=$!
fi

wate-dist run +scenario=paper backend.address="$address" backend.no_workers_timeout=300 "$@"
