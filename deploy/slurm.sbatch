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
set -euo pipefail

RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/

# Nodes may be shared, so every service gets a port that the system says is free.
read -r port client_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')
address=$SLURMD_NODENAME:$port
free_ports=(--min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)

# With this file in its home, the head does not ask cloud metadata addresses where it runs.
scratch=$(mktemp -d /tmp/wd.XXXXXX)
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
trap 'kill $(jobs -p); wait; rm -rf "$scratch"' EXIT

# The head is this node's only Ray process, and leaves one core to the driver.
HOME=$scratch ray start --head --block --port="$port" --ray-client-server-port="$client_port" \
  --num-cpus=$((SLURM_CPUS_PER_TASK > 1 ? SLURM_CPUS_PER_TASK - 1 : 1)) "${free_ports[@]}" \
  --temp-dir="$scratch" --include-dashboard=false &
for _ in {1..120}; do
  [[ -s $scratch/ray_current_cluster ]] && break
  sleep 1
done
if ((others = SLURM_JOB_NUM_NODES - 1)); then
  # srun does not inherit --cpus-per-task, and would bind all of a node's workers to one core.
  srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" \
    --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 \
    ray start --block --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" "${free_ports[@]}" &
fi

wate-dist run +scenario=paper backend.address="$address" backend.no_workers_timeout=300 "$@"
