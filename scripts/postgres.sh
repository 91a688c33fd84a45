#!/usr/bin/env bash
# Runs a real PostgreSQL on loopback, ready for change data capture, until standard input ends.
# Its data is then thrown away.
#
# usage: postgres.sh PORT
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

need_packages postgresql
versions=(/usr/lib/postgresql/*/bin)
PATH=${versions[-1]}:$PATH

# PostgreSQL will not run as root.
as_owner=()
[ "$(id -u)" -ne 0 ] || as_owner=(setpriv --reuid=postgres --regid=postgres --clear-groups)
cd /tmp
data=$("${as_owner[@]}" mktemp -d /tmp/foldin-postgres.XXXXXX)
stop() {
    "${as_owner[@]}" pg_ctl stop --silent --pgdata "$data" --mode immediate || true
    rm -rf "$data"
}
trap stop EXIT
trap 'exit 0' INT TERM

"${as_owner[@]}" initdb --pgdata "$data" --username postgres --auth trust --encoding UTF8 --locale C --no-sync >/dev/null
"${as_owner[@]}" pg_ctl start --silent --pgdata "$data" --log "$data/log" --options \
    "-p $1 -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c wal_level=logical -c fsync=off"
say "PostgreSQL is ready at 127.0.0.1:$1"
cat >/dev/null
