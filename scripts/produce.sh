#!/usr/bin/env bash
# Writes Avro, Protobuf or JSON Schema with other people's serializers. Arguments go to tests/producers/produce.py.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

python=$(need_python "$PROJECT/tests/producers/requirements.txt")/python
exec "$python" "$PROJECT/tests/producers/produce.py" "$@"
