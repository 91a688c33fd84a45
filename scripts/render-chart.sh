#!/usr/bin/env bash
# Prints the chart's resources for docker/chart/example.yaml, as a JSON array. Arguments go to helm template.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

helm=$(need_helm)/helm
python=$(need_python "$PROJECT/docker/requirements.txt")/python
"$helm" template shop "$PROJECT/docker/chart" --values "$PROJECT/docker/chart/example.yaml" "$@" |
    "$python" -c 'import json, sys, yaml; json.dump(list(yaml.safe_load_all(sys.stdin)), sys.stdout)'
