#!/usr/bin/env bash
# Runs every linter and the type checker.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"

need_packages shellcheck
tools=$(need_python scripts/requirements.txt)
deny=$(need_conda_package cargo-deny 0.19.0)/cargo-deny
machete=$(need_conda_package cargo-machete 0.9.1)/cargo-machete
compose=$(need_conda_package docker-compose 5.5.1)/docker-compose
helm=$(need_helm)/helm
validate=$(need_python docker/requirements.txt)/kubernetes-validate
if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
    rustup component add rustfmt clippy
fi

cargo fmt --all --check
shellcheck --external-sources scripts/*.sh .ci/run
"$tools/ruff" check
"$tools/ruff" format --check
"$tools/mypy"
"$tools/hadolint" docker/Dockerfile
for file in docker/compose*.yml; do
    FOLDIN_HTTP_TOKEN=any "$compose" --file "$file" config --quiet
done
"$helm" lint --quiet --strict docker/chart --values docker/chart/example.yaml
"$helm" template docker/chart --values docker/chart/example.yaml | "$validate" --quiet --strict -
# Advisories are left out, because their database is in no package registry.
"$deny" --locked check licenses bans sources
"$deny" --locked check --config scripts/deny-library.toml bans
"$machete" --with-metadata --skip-target-dir
cargo clippy --release --locked --workspace --all-targets -- -D warnings
# The library alone, as a user who embeds it builds it.
cargo clippy --release --locked --lib --no-default-features -- -D warnings
