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
    # Only with --errors and the plugin's full name does Maven give the cause, such as an untrusted certificate.
    mvn --batch-mode --quiet --errors --file "$work/pom.xml" -DoutputDirectory="$work/jars" \
        org.apache.maven.plugins:maven-dependency-plugin:2.8:copy-dependencies >"$work/log" 2>&1 ||
        die "Maven could not fetch $name. It has its own proxy settings, and trusts only Java's certificates. It said:
$({ grep '^Caused by' "$work/log" || cat "$work/log"; } | tail -n 4)"
    [ -d "$home" ] || mv "$work/jars" "$home"
fi
echo "$home"
