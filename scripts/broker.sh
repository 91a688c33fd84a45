#!/usr/bin/env bash
# Runs a real Apache Kafka broker on loopback, in the foreground.
#
# usage: broker.sh [PORT [CONTROLLER_PORT]]
#   BROKER_DATA        a folder to keep the log in; without it, the log is thrown away
#   BROKER_PROPERTIES  more lines for server.properties
#   BROKER_SCRAM       a first login, as in SCRAM-SHA-512=[name=me,password=secret]
#   BROKER_TETHERED    if set, the broker is killed when standard input ends
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

port=${1:-9092}
controller_port=${2:-$((port + 1))}
jars=$("$PROJECT/scripts/fetch-jars.sh")
scratch=$(mktemp -d)
data=${BROKER_DATA:-$scratch/log}

cat >"$scratch/server.properties" <<PROPERTIES
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller_port
controller.listener.names=CONTROLLER
controller.quorum.bootstrap.servers=127.0.0.1:$controller_port
log.dirs=$data
num.partitions=4
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
group.initial.rebalance.delay.ms=0
${BROKER_PROPERTIES:-}
PROPERTIES

java=(java -Xmx1g -XX:+UseSerialGC -Dorg.slf4j.simpleLogger.defaultLogLevel=error -cp "$jars/*")
broker=
stop() {
    [ -z "$broker" ] || { kill -KILL "$broker" && wait "$broker"; } 2>/dev/null || true
    rm -rf "$scratch"
}
trap stop EXIT
trap 'exit 0' INT TERM

if [ ! -e "$data/meta.properties" ]; then
    cluster=A$(od -An -N10 -tx1 /dev/urandom | tr -d ' \n')A
    "${java[@]}" kafka.tools.StorageTool format --standalone -t "$cluster" -c "$scratch/server.properties" \
        ${BROKER_SCRAM:+--add-scram "$BROKER_SCRAM"} >/dev/null
fi
"${java[@]}" kafka.Kafka "$scratch/server.properties" </dev/null &
broker=$!
say "Apache Kafka is starting at 127.0.0.1:$port. Ctrl-C stops it."
if [ -n "${BROKER_TETHERED:-}" ]; then cat >/dev/null; else wait "$broker"; fi
