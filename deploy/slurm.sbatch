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
port=$((20000 + SLURM_JOB_ID % 10000))
address=$SLURMD_NODENAME:$port

# With this file in its home, the head does not ask cloud metadata addresses where it runs.
scratch=$(mktemp -d)
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
trap 'kill $(jobs -p); wait; rm -rf "$scratch"' EXIT

HOME=$scratch ray start --head --block --port="$port" --num-cpus=0 --include-dashboard=false &
for _ in {1..60}; do
  (: <"/dev/tcp/$SLURMD_NODENAME/$port") 2>/dev/null && break
  sleep 1
done
srun --kill-on-bad-exit=0 ray start --block --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" &

wate-dist run +scenario=paper backend.address="$address" "$@"
