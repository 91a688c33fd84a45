#!/usr/bin/env bash
# Installs the last commit in each way that docs/installing.md offers, outside the checkout, and tries each copy.
#
# usage: check-install.sh [WAY,...]      the ways are archive, package and git; the default is all three
#
# The ways share the prebuilt RocksDB and one build folder, so each compiles only foldin's own crates.
# ROCKSDB_LIB_DIR, CARGO_TARGET_DIR and cargo's other variables are honoured.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"

MOST_BYTES_IN_A_PACKAGE=1000000

install_from_archive() {
    local archive
    scripts/install.sh add "$scratch/by make"
    archive=$CARGO_TARGET_DIR/dist/foldin-$version-$(rustc --print host-tuple).tar.gz
    (cd "$(dirname "$archive")" && sha256sum --check "$archive.sha256")
    tar -xf "$archive" -C "$prefix" --strip-components 1 --no-overwrite-dir
    diff --recursive "$prefix" "$scratch/by make" || die "make install and the archive give different files"
    scripts/install.sh remove "$scratch/by make"
    [ -z "$(find "$scratch/by make" -type f)" ] || die "make uninstall leaves files behind"

    check_documents
    check_libraries
    check_manual_pages
    check_completions
}

install_from_package() {
    local sources=$scratch/packages package name bytes
    mkdir -p "$sources/.cargo"
    # The install below verifies them, with the dependencies that are already compiled.
    cargo package --quiet --workspace --locked --no-verify
    # No registry has foldin's other crates, so the unpacked ones stand in for it.
    echo '[patch.crates-io]' >"$sources/.cargo/config.toml"
    for package in "$CARGO_TARGET_DIR"/package/foldin*-"$version".crate; do
        name=$(basename "$package" "-$version.crate")
        bytes=$(wc -c <"$package")
        say "The package $name has $bytes bytes"
        [ "$bytes" -le $MOST_BYTES_IN_A_PACKAGE ] || die "$package has more than $MOST_BYTES_IN_A_PACKAGE bytes"
        tar --extract --touch --file "$package" --directory "$sources"
        cmp LICENSE-MIT "$sources/$name-$version/LICENSE-MIT"
        cmp LICENSE-APACHE "$sources/$name-$version/LICENSE-APACHE"
        [ "$name" = foldin ] || echo "$name.path = \"$name-$version\"" >>"$sources/.cargo/config.toml"
    done
    (
        cd "$sources/foldin-$version"
        # This points the lock file at the stand-ins, and keeps every other crate's version.
        cargo update --quiet --workspace
        cargo_install --path .
    )
    rm -rf "$sources"
}

install_from_git() {
    local commit wrapper=$scratch/rustc-wrapper
    commit=$(git rev-parse HEAD)
    git clone --quiet --bare "$PROJECT" "$scratch/foldin.git"
    # cargo never looks for changes in its own git checkouts, so it would take any earlier build of foldin in the
    # build folder for this one. It does keep builds apart by their wrapper's path, which is new in each run.
    printf '#!/bin/sh\nexec "$@"\n' >"$wrapper"
    chmod +x "$wrapper"
    (
        cd "$scratch"
        RUSTC_WORKSPACE_WRAPPER=$wrapper cargo_install --git "file://$scratch/foldin.git" --rev "$commit"
    )
}

cargo_install() {
    cargo install --locked --color never --root "$prefix" "$@" 2>&1 | tee "$scratch/cargo.log"
    grep -q 'Compiling foldin v' "$scratch/cargo.log" || die "cargo installed an earlier build, and not these sources"
}

check_documents() {
    local documents=$prefix/share/doc/foldin file
    for file in README.md LICENSE-MIT LICENSE-APACHE docs/guide.md examples/sample_shop.py config/*.toml; do
        cmp "$file" "$documents/$file"
    done
    for file in rocksdb/LICENSE.Apache librdkafka/LICENSES.txt; do
        grep -qF "$file" "$documents/LICENSE-THIRD-PARTY" || die "the third parties' licences lack $file"
    done
}

check_libraries() {
    local libraries library
    libraries=$(objdump --private-headers "$foldin" | awk '$1 == "NEEDED" && $2 !~ /^ld-/ { print $2 }')
    for library in $libraries; do
        grep -qF "\`$library\`" docs/installing.md || die "the program needs $library, and docs/installing.md does not say so"
    done
}

commands() { "$foldin" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\).*/\1/p' | grep -vx help; }
flags_of() { "$foldin" "$1" --help | sed -n 's/^ \{2,6\}\(-., \)\?\(--[a-z-]*\).*/\2/p'; }

# man finds the pages by the PATH alone, as it does for a user.
read_manual_page() {
    env -u MANPATH PATH="$prefix/bin:$PATH" LC_ALL=C MANWIDTH=200 man --warnings "$1" 2>"$scratch/warnings"
    [ ! -s "$scratch/warnings" ] || die "man $1 says: $(cat "$scratch/warnings")"
}

check_manual_pages() {
    say "Each command has a manual page, with its flags and its example"
    local command flag
    read_manual_page foldin >"$scratch/overview"
    for command in $(commands); do
        grep -qF "foldin-$command(1)" "$scratch/overview" || die "man foldin lacks the command $command"
        read_manual_page "foldin-$command" >"$scratch/page"
        for flag in $(flags_of "$command"); do
            grep -qwe "$flag" "$scratch/page" || die "man foldin-$command lacks $flag"
        done
        grep -A1 '^EXAMPLE' "$scratch/page" | grep -q foldin || die "man foldin-$command has no example"
    done
}

check_completions() {
    say "Each shell completes a flag"
    local share=$prefix/share shell
    # shellcheck disable=SC2016  # The inner shells expand these.
    {
        bash -c 'source "$0" && COMP_WORDS=(foldin recommend --bas) COMP_CWORD=2 &&
            _foldin foldin --bas recommend && echo "${COMPREPLY[@]}"' \
            "$share/bash-completion/completions/foldin" >"$scratch/bash"
        XDG_DATA_DIRS=$share HOME=$scratch PATH=$prefix/bin:$PATH \
            fish -c 'complete --do-complete "foldin recommend --bas"' >"$scratch/fish"
        # zsh completes only on a terminal, which its module zpty provides.
        PATH=$prefix/bin:$PATH timeout 60 zsh -fc 'zmodload zsh/zpty && zpty shell zsh -fi &&
            zpty -w shell "fpath+=(${(q)1}); autoload compinit; compinit -uD; echo \$((6 * 7))ready" &&
            zpty -r shell line "*42ready*" && zpty -wn shell "foldin recommend --bas$2" &&
            zpty -r shell line "*ket*" && print -r -- ${line//$3/}' \
            zsh "$share/zsh/site-functions" $'\t' $'\b' >"$scratch/zsh" || true
    }
    for shell in bash fish zsh; do
        grep -qe --basket "$scratch/$shell" || die "$shell does not complete --bas to --basket"
    done
}

IFS=, read -ra ways <<<"${1:-archive,package,git}"
for way in "${ways[@]}"; do
    declare -F "install_from_$way" >/dev/null || die "$way is not a way to install: choose archive, package or git"
done
[ -z "$(git status --porcelain)" ] || die "commit your changes first, so that every way installs the same code"
need_packages binutils fish man-db zsh

ROCKSDB_LIB_DIR=${ROCKSDB_LIB_DIR:-$(scripts/build-rocksdb.sh)}
CARGO_TARGET_DIR=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
export ROCKSDB_LIB_DIR ROCKSDB_STATIC=1 CARGO_TARGET_DIR
version=$(cargo pkgid | sed 's/.*[#@]//')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

for way in "${ways[@]}"; do
    say "Installing foldin $version from: $way"
    prefix=$scratch/$way
    foldin=$prefix/bin/foldin
    mkdir "$prefix"
    "install_from_$way"
    [ "$("$foldin" --version)" = "foldin $version" ] || die "$foldin is not version $version"
    scripts/try-program.sh "$foldin"
done
say "foldin works when it is installed from: ${ways[*]}"
