#!/usr/bin/env bash
# Installs what a build needs, and points cargo at the prebuilt RocksDB.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

command -v cargo >/dev/null || die "cargo is missing: install Rust with rustup, then try again"
need_packages build-essential pkg-config python3 libclang-dev libssl-dev zlib1g-dev libcurl4-openssl-dev

rocksdb=$("$PROJECT/scripts/build-rocksdb.sh")
mkdir -p "$PROJECT/.cargo"
cat >"$PROJECT/.cargo/config.toml" <<CONFIG
# Written by scripts/setup.sh, for this machine only.
[env]
ROCKSDB_LIB_DIR = "$rocksdb"
ROCKSDB_STATIC = "1"
CONFIG
