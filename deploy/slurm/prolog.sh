#!/bin/sh
# Slurm's Prolog, run by root on each node of a job. It stages the dataset that the job asked for with
#   sbatch --comment=oncecache:PATH
# as the job's user, and leaves the pool's id for task-prolog.sh.
#
# It always succeeds: a failed Prolog would drain the node, and a job without a pool only reads from the source.
set -u
. "${ONCECACHE_SLURM_SETTINGS:-/etc/oncecache/slurm.env}"

case "${SLURM_JOB_COMMENT:-}" in
  oncecache:?*) dataset=${SLURM_JOB_COMMENT#oncecache:} ;;
  *) exit 0 ;;
esac

mkdir -p "$ONCECACHE_RUN_DIR"
chmod 711 "$ONCECACHE_RUN_DIR"
id_file=$ONCECACHE_RUN_DIR/$SLURM_JOB_ID

# The comment is the user's text, so it only ever travels as one argument after "--".
if pool_id=$(runuser -u "$SLURM_JOB_USER" -- "$ONCECACHE" stage --daemon --separate \
  --timeout "$ONCECACHE_STAGE_TIMEOUT" -- "$dataset"); then
  printf '%s\n' "$pool_id" >"$id_file"
  chmod 644 "$id_file"
else
  echo "oncecache: job $SLURM_JOB_ID starts without a staged dataset" >&2
fi
exit 0
