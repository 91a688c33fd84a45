# shellcheck shell=bash
# What every script needs: where the project and the machine-wide cache are.

PROJECT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${BUILD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/foldin}
export PROJECT CACHE

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

free_port() { python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }

# Installs the Debian packages that are missing. Elsewhere it can only name them.
need_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "This is not Debian or Ubuntu. Make sure that you have the equivalents of: $*"
        return
    fi
    local missing=() package as_root=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] && return
    say "Installing ${missing[*]}"
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Makes a Python environment from a requirements file, once, and prints its bin folder.
need_python() {
    local home
    home=$CACHE/python-$(cksum <"$1" | cut -d' ' -f1)
    if [ ! -e "$home/ready" ]; then
        python3 -c 'import ensurepip' 2>/dev/null || need_packages python3 python3-venv
        say "Installing the Python packages in ${1#"$PROJECT"/}"
        python3 -m venv --clear "$home" >&2 &&
            "$home/bin/pip" install --quiet --disable-pip-version-check -r "$1" >&2 &&
            touch "$home/ready" || return
    fi
    echo "$home/bin"
}

# Installs one version of a package of conda-forge's, once, and prints its bin folder.
need_conda_package() {
    local spec=$1==$2 home=$CACHE/$1-$2 python
    if [ ! -e "$home/ready" ]; then
        say "Installing $1 $2"
        rm -rf "$home"
        if command -v micromamba >/dev/null; then
            micromamba create --quiet --yes --prefix "$home" --override-channels --channel conda-forge "$spec" >&2
        else
            python=$(need_python "$PROJECT/docker/requirements.txt")/python &&
                "$python" "$PROJECT/scripts/conda_install.py" "$home" "$spec" >&2
        fi || return
        touch "$home/ready"
    fi
    echo "$home/bin"
}

need_helm() { need_conda_package kubernetes-helm 4.2.0; }
