#!/usr/bin/env bash
# Installs what the tests drive, and runs them. Arguments go to cargo test.
# With none, the tests that need the public data run too, if its folder is there.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"

need_packages curl jq kcat openssl chromium chromium-driver
scripts/fetch-jars.sh >/dev/null
scripts/fetch-jars.sh scripts/registry.pom.xml >/dev/null
scripts/fetch-jars.sh tests/producers/apicurio-serializers.pom.xml >/dev/null
need_python tests/producers/requirements.txt >/dev/null
need_python examples/requirements.txt >/dev/null
# The test of change data capture runs a Java source file, for which a runtime alone is not enough.
need_packages postgresql
command -v javac >/dev/null || need_packages default-jdk-headless
scripts/fetch-jars.sh scripts/debezium.pom.xml >/dev/null
tools=$(need_python scripts/requirements.txt)
scripts/render-chart.sh >/dev/null

# Unpacked, not installed: installing the package would start a Prometheus server.
if ! command -v promtool >/dev/null && [ ! -e "$tools/promtool" ]; then
    say "Fetching promtool"
    work=$(mktemp -d)
    (cd "$work" && { apt-get download -qq promtool || apt-get download -qq prometheus; } 2>log) || die "$(cat "$work/log")"
    dpkg-deb --extract "$work"/*.deb "$work/files"
    mv "$work/files/usr/bin/promtool" "$tools/"
    rm -rf "$work"
fi

PATH=$PATH:$tools
# The two crates that are left out have their tests run by make test-core.
release_test=(cargo test --release --locked --workspace --exclude foldin-als --exclude foldin-core)
"${release_test[@]}" "$@"
[ $# -eq 0 ] || exit 0

data=${TEST_DATA_DIR:-$PROJECT/../shared/data}
if [ -d "$data" ]; then
    say "Running the tests that need the public data in $data"
    "${release_test[@]}" --tests -- --ignored on_public_data
else
    say "The tests that need the public data were skipped. Set TEST_DATA_DIR to its folder to run them"
fi
