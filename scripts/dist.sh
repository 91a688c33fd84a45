#!/usr/bin/env bash
# Builds the release archive and its checksum file, and prints the archive's path.
#
# The archive is laid out as a prefix such as /usr/local is, so that unpacking it there installs foldin.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"
umask 022

[ -e .git ] || die "the archive takes its files from git, and $PROJECT is not a clone"
target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
cargo build --release --locked --target-dir "$target" --bin foldin --example manual_pages >&2
foldin=$target/release/foldin
name=foldin-$("$foldin" --version | cut -d' ' -f2)-$(rustc --print host-tuple)

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
share=$scratch/$name/share
mkdir -p "$share"/{man/man1,bash-completion/completions,zsh/site-functions,fish/vendor_completions.d,doc/foldin}

install -D "$foldin" "$scratch/$name/bin/foldin"
"$target/release/examples/manual_pages" "$share/man/man1"
"$foldin" completions bash >"$share/bash-completion/completions/foldin"
"$foldin" completions zsh >"$share/zsh/site-functions/_foldin"
"$foldin" completions fish >"$share/fish/vendor_completions.d/foldin.fish"
# Only the files that git tracks, so that nobody's own settings or passwords are shipped.
git ls-files -z README.md 'LICENSE-*' config docs examples spark |
    xargs -0 cp --parents --target-directory "$share/doc/foldin"
python3 scripts/third_party_licenses.py >"$share/doc/foldin/LICENSE-THIRD-PARTY"

mkdir -p "$target/dist"
cd "$target/dist"
tar --create --gzip --file "$name.tar.gz" --directory "$scratch" --sort name \
    --owner 0 --group 0 --numeric-owner --mode u=rwX,go=rX "$name"
sha256sum "$name.tar.gz" >"$name.tar.gz.sha256"
echo "$PWD/$name.tar.gz"
