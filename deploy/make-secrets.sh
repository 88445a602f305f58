#!/bin/sh
# Writes random tokens and passwords to secrets/, beside this script. A file that exists is kept.
set -eu
cd "$(dirname "$0")"

# The folder keeps other users out. Its files are mounted one by one into containers that run as other users.
mkdir -p secrets
chmod 700 secrets
cd secrets
umask 022

random() {
  od -An -N32 -tx1 /dev/urandom | tr -d ' \n'
}

for name in app-token operator-token scrape-token grafana-password; do
  [ -s "$name" ] || random >"$name"
done

[ -s redis-password.conf ] || echo "requirepass $(random)" >redis-password.conf
[ -s redis.env ] || echo "ONCECACHE_REDIS=redis://:$(cut -d' ' -f2 redis-password.conf)@redis:6379" >redis.env

echo "The secrets are in $PWD."
