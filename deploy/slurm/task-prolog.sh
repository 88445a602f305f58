#!/bin/sh
# Slurm's TaskProlog, run by the job's user. Slurm puts each "export" line that it prints into the task's environment,
# which the Prolog cannot do.
set -u
. "${ONCECACHE_SLURM_SETTINGS:-/etc/oncecache/slurm.env}"

id_file=$ONCECACHE_RUN_DIR/$SLURM_JOB_ID
if [ -r "$id_file" ]; then
  echo "export ONCECACHE_DIR=$ONCECACHE_DIR"
  echo "export ONCECACHE_POOL_ID=$(cat "$id_file")"
fi
