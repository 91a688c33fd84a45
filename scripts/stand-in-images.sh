#!/usr/bin/env bash
# Makes stand-ins for the Dockerfile's two base images, for a machine that reaches Debian's packages but no image
# registry. It makes them once, and prints the folder that holds their root file systems: debian.tar and rust.tar.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

SUITE=bookworm

home=$CACHE/stand-ins-$({ cat "$0" && rustc --version; } | cksum | cut -d' ' -f1)
if [ ! -d "$home" ]; then
    need_packages mmdebstrap debian-archive-keyring
    [ "$(id -u)" -eq 0 ] || need_packages uidmap
    say "Making stand-ins for the base images"
    mkdir -p "$CACHE"
    work=$(mktemp -d "$home.XXXXXX")
    trap 'rm -rf "$work"' EXIT

    # Such a machine is often behind a mirror, so the stand-ins check dates and certificates as it does.
    apt-config dump | sed -n '/^Acquire::Check-/p' >"$work/apt.conf"
    mmdebstrap --quiet --variant=minbase --aptopt="$work/apt.conf" --include=ca-certificates \
        --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
        --customize-hook='upload /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt' \
        "$SUITE" "$work/debian.tar" >&2

    # This machine's toolchain goes in /usr/local. scripts/setup.sh installs the C compiler.
    cp "$work/debian.tar" "$work/rust.tar"
    tar --append --file "$work/rust.tar" --owner 0 --group 0 --transform 's,^,./usr/local/,S' \
        --directory "$(rustc --print sysroot)" bin/cargo bin/rustc lib
    mv "$work" "$home"
fi
echo "$home"
