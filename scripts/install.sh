#!/usr/bin/env bash
# Builds the release archive and unpacks it into a prefix, or removes what that put there.
#
# usage: install.sh add|remove PREFIX
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

action=${1:-} prefix=${2:-}
[[ $action =~ ^(add|remove)$ ]] || die "usage: install.sh add|remove PREFIX"
[ -n "$prefix" ] || die "PREFIX is empty. Name a folder, as in PREFIX=/usr/local"
# make passes on a tilde as it is, in shells that do not expand one after "PREFIX=".
prefix=${prefix/#\~\//$HOME/}

if [ "$action" = remove ]; then
    [ -e "$prefix/bin/foldin" ] || die "foldin is not installed in $prefix"
    rm -rf "$prefix/bin/foldin" "$prefix"/share/{doc/foldin,man/man1/foldin.1,man/man1/foldin-*.1} \
        "$prefix"/share/{bash-completion/completions/foldin,zsh/site-functions/_foldin,fish/vendor_completions.d/foldin.fish}
    say "Removed foldin from $prefix"
    exit
fi

# This comes first, so that nobody waits for a build and then finds that it cannot be installed.
if ! mkdir -p "$prefix" || [ ! -w "$prefix" ]; then
    die "you cannot write to $prefix. Choose another PREFIX, or run make dist and unpack the archive as root"
fi
archive=$("$PROJECT/scripts/dist.sh")
tar --extract --file "$archive" --directory "$prefix" --strip-components 1 --no-same-owner --no-overwrite-dir \
    --keep-directory-symlink
say "Installed $prefix/bin/foldin"
[ "$(command -v foldin)" -ef "$prefix/bin/foldin" ] || say "To run it as foldin, put $prefix/bin first on your PATH"
