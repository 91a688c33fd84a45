#!/usr/bin/env bash
# Runs a real schema registry, Apicurio's, on loopback until standard input ends. It keeps its schemas in memory.
#
# usage: registry.sh [PORT]
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

port=${1:-8081}
archives=$("$PROJECT/scripts/fetch-jars.sh" "$PROJECT/scripts/registry.pom.xml")
scratch=$(mktemp -d)
registry=
stop() {
    [ -z "$registry" ] || { kill -KILL "$registry" && wait "$registry"; } 2>/dev/null || true
    rm -rf "$scratch"
}
trap stop EXIT
trap 'exit 0' INT TERM

tar --extract --gzip --file "$archives"/*.tar.gz --directory "$scratch"
cd "$scratch"
java -Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Dquarkus.http.host=127.0.0.1 -Dquarkus.http.port="$port" \
    -jar ./*-runner.jar </dev/null >&2 &
registry=$!
say "Apicurio Registry is starting, with Confluent's API at http://127.0.0.1:$port/apis/ccompat/v6. Ctrl-C stops it."
cat >/dev/null
