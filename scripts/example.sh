#!/usr/bin/env bash
# Runs Python with the packages that the examples need, and installs those first.
#
# usage: example.sh examples/consumer.py ARGUMENTS...
#        example.sh -m pytest examples/regression
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

python=$(need_python "$PROJECT/examples/requirements.txt")/python
exec "$python" "$@"
