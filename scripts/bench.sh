#!/usr/bin/env bash
# Installs the peers, and measures foldin beside them. Arguments go to bench/run.py.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"

need_packages wrk time
scripts/fetch-jars.sh >/dev/null
cargo build --release --locked --bins --examples
python=$(need_python bench/requirements.txt)/python
exec "$python" bench/run.py "$@"
