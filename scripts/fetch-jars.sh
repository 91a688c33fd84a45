#!/usr/bin/env bash
# Fetches a Maven project's dependencies once a machine, and prints the folder that holds them.
#
# usage: fetch-jars.sh [POM]      the default is Apache Kafka
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

pom=${1:-$PROJECT/scripts/kafka.pom.xml}
name=$(basename "$pom" .pom.xml)
home=$CACHE/$name-$(cksum <"$pom" | cut -d' ' -f1)
command -v java >/dev/null || need_packages default-jre-headless
if [ ! -d "$home" ]; then
    command -v mvn >/dev/null || need_packages maven
    say "Fetching $name from Maven"
    mkdir -p "$CACHE"
    work=$(mktemp -d "$home.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    cp "$pom" "$work/pom.xml"
    mvn --batch-mode --quiet --file "$work/pom.xml" dependency:copy-dependencies \
        -DoutputDirectory="$work/jars" >"$work/log" 2>&1 || die "Maven could not fetch $name: $(cat "$work/log")"
    [ -d "$home" ] || mv "$work/jars" "$home"
fi
echo "$home"
