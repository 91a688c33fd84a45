#!/usr/bin/env bash
# Tries an installed foldin in an empty folder: the offline commands, and then the service on a real broker.
#
# usage: try-program.sh PROGRAM
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

PATIENCE_SECONDS=120

foldin=$(realpath --canonicalize-existing "${1:?name the program to try}")
need_packages curl jq kcat python3
"$PROJECT/scripts/fetch-jars.sh" >/dev/null

clean_up() {
    [ $? -eq 0 ] || tail --lines 30 "$scratch/log" >&2
    for process in $service $broker; do
        { kill -TERM "$process" && wait "$process"; } 2>/dev/null || true
    done
    rm -rf "$scratch"
}

# usage: eventually WHAT COMMAND...
eventually() {
    local deadline=$((SECONDS + PATIENCE_SECONDS))
    until "${@:2}" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || die "gave up waiting until $1"
        sleep 0.5
    done
}

# usage: expect WHAT JQ_CONDITION <JSON
expect() { jq --slurp --exit-status "$2" >/dev/null || die "expected $1"; }

quietly() { "$foldin" "$@" >>log 2>&1; }
get() { curl --fail --silent --show-error --noproxy '*' "http://$address$1"; }

newcomer_has_a_list() {
    kcat -C -e -q -b "$brokers" -t foldin.recommendations |
        jq --slurp --exit-status 'any(.user == "newcomer" and .source == "personal" and .items != [])'
}

scratch=$(mktemp -d) service='' broker=''
trap clean_up EXIT
cd "$scratch"
touch log
# The caller's own settings must not send this trial to their cluster.
unset "${!FOLDIN_@}"
port=$(free_port)
brokers=127.0.0.1:$port address=127.0.0.1:$(free_port)
"$PROJECT/scripts/broker.sh" "$port" "$(free_port)" >>log 2>&1 &
broker=$!

say "It trains on a file, recommends, evaluates and replays"
python3 "$PROJECT/examples/sample_shop.py" . >>log
quietly train export.csv --items products.csv
"$foldin" recommend --user c42 --filter 'in_stock AND price < 20' --json |
    expect "ten items for c42" '[.. | .item? // empty] | length == 10'
quietly evaluate export.csv
quietly replay recent.jsonl --as-service --final --out first.jsonl
quietly replay recent.jsonl --as-service --final --out second.jsonl
expect "lists from a replay" 'any(.items != [])' <first.jsonl
quietly diff first.jsonl second.jsonl --min-overlap 1

say "Events go in from a broker, and lists come out"
eventually "the broker answers" kcat -L -b "$brokers"
quietly send recent.jsonl --brokers "$brokers"
"$foldin" run --brokers "$brokers" --set "http.listen=$address" >>log 2>&1 &
service=$!
eventually "the service is ready" get /readyz
echo 'newcomer|{"user": "newcomer", "item": "teapot-basic"}' | kcat -P -b "$brokers" -t foldin.events -K '|'
eventually "a new user's list is published" newcomer_has_a_list
get /users/newcomer/recommendations | expect "that list over HTTP" '.[0] | .source == "personal" and .items != []'

say "It has the files of its live page, and stops cleanly"
get / | cmp - "$PROJECT/src/service/http/page/index.html"
for file in "$PROJECT"/src/service/http/page/*.{css,js}; do
    get "/page/$(basename "$file")" | cmp - "$file"
done
kill -TERM "$service"
wait "$service" || die "SIGTERM ended the service with the status $?"
service=
