#!/bin/sh
# Writes random tokens and passwords to the file that it is given, unless that is already there.
set -eu
file=${1:?give the file to write, such as deploy/compose/.env}
[ -e "$file" ] && exit 0
umask 077
for name in STREAMPROC_READ_TOKEN STREAMPROC_EVENTS_TOKEN STREAMPROC_LIMITS_TOKEN \
  REDIS_PASSWORD GRAFANA_PASSWORD; do
  echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done >"$file"
