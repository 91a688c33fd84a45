#!/usr/bin/env bash
# Installs the peers, and measures foldin beside them. Arguments go to bench/run.py.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"

need_packages kcat wrk time
scripts/fetch-jars.sh >/dev/null
# The release that some parts measure against. It shares this build's dependencies.
released=4d74733
if [[ ! -x target/foldin-$released ]] && git cat-file -e "$released" 2>/dev/null; then
    mkdir -p target/released
    git archive "$released" | tar -x -C target/released
    cargo build --release --locked --bin foldin --manifest-path target/released/Cargo.toml --target-dir target
    cp target/release/foldin "target/foldin-$released"
    rm -r target/released
fi
cargo build --release --locked --bins --examples
python=$(need_python bench/requirements.txt)/python
exec "$python" bench/run.py "$@"
