#!/bin/sh
# Slurm's Epilog, run by root on each node when a job has ended. It wipes the job's pool, whether the job never
# adopted it or was killed while holding it.
#
# It always succeeds: a failed Epilog would drain the node, and the scrub timer tries again.
set -u
. "${ONCECACHE_SLURM_SETTINGS:-/etc/oncecache/slurm.env}"

id_file=$ONCECACHE_RUN_DIR/$SLURM_JOB_ID
if [ -s "$id_file" ]; then
  "$ONCECACHE" stage --release-all --pool "$(cat "$id_file")"
  rm -f "$id_file"
fi
"$ONCECACHE" scrub
exit 0
