#!/usr/bin/env bash
# Fetches Apache Kafka from Maven once a machine, and prints the folder that holds its jars.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

pom=$PROJECT/scripts/kafka/pom.xml
home=$CACHE/kafka-$(cksum <"$pom" | cut -d' ' -f1)
command -v java >/dev/null || need_packages default-jre-headless
if [ ! -d "$home" ]; then
    command -v mvn >/dev/null || need_packages maven
    say "Fetching Apache Kafka"
    mkdir -p "$CACHE"
    work=$(mktemp -d "$home.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    cp "$pom" "$work/"
    mvn --batch-mode --quiet --file "$work/pom.xml" dependency:copy-dependencies \
        -DoutputDirectory="$work/jars" >&2 || die "Maven could not fetch Kafka"
    [ -d "$home" ] || mv "$work/jars" "$home"
fi
echo "$home"
