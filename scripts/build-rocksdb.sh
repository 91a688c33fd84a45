#!/usr/bin/env bash
# Builds RocksDB once a machine, and prints the folder that holds librocksdb.a.
#
# The rocksdb crate compiles its 343 files one by one, again for each cargo profile, and spends
# most of that half hour parsing the same headers. Joined into a few translation units, the same
# sources take about six minutes. Plain cargo works without this shortcut.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

UNITS=8
KIB_PER_UNIT=2500000

version=$(grep -A1 '^name = "librocksdb-sys"' "$PROJECT/Cargo.lock" | sed -n 's/^version = "\(.*\)"/\1/p')
home=$CACHE/rocksdb-$version-$(uname -m)
if [ -e "$home/librocksdb.a" ]; then
    echo "$home"
    exit
fi

crate=$(cargo metadata --locked --format-version 1 --manifest-path "$PROJECT/Cargo.toml" |
    grep -o '"manifest_path":"[^"]*librocksdb-sys[^"]*"' | cut -d'"' -f4)
crate=$(dirname "$crate")

# These are the defines of the crate's build.rs, with no compression library.
flags=(-std=c++20 -O2 -w -fPIC -ffunction-sections -fdata-sections -include cstdint
    -I"$crate" -I"$crate/rocksdb" -I"$crate/rocksdb/include"
    -I"$crate/rocksdb/third-party/gtest-1.8.1/fused-src"
    -DNDEBUG=1 -DHAVE_ALIGNED_NEW -DHAVE_UINT128_EXTENSION
    -DROCKSDB_PLATFORM_POSIX -DROCKSDB_LIB_IO_POSIX)
jobs=$(getconf _NPROCESSORS_ONLN)
if [ "$(uname -s)" = Darwin ]; then
    flags+=(-DOS_MACOSX)
else
    flags+=(-DOS_LINUX -DROCKSDB_SCHED_GETCPU_PRESENT -DROCKSDB_AUXV_GETAUXVAL_PRESENT
        -DROCKSDB_FALLOCATE_PRESENT -DROCKSDB_RANGESYNC_PRESENT)
    fit=$(awk -v unit=$KIB_PER_UNIT '/^MemAvailable/ { print int($2 / unit) }' /proc/meminfo)
    [ "$fit" -ge "$jobs" ] || jobs=$((fit > 0 ? fit : 1))
fi

mkdir -p "$home"
work=$(mktemp -d "$home/build.XXXXXX")
trap 'rm -rf "$work"' EXIT
grep -v -e '^util/build_version.cc' -e '^$' "$crate/rocksdb_lib_sources.txt" >"$work/sources"
echo build_version.cc >>"$work/sources"
awk -v work="$work" -v units=$UNITS -v total="$(wc -l <"$work/sources")" \
    '{ printf "#include \"%s\"\n", $1 > (work "/unit" int((NR - 1) * units / total) ".cc") }' "$work/sources"

say "Compiling RocksDB in $UNITS parts, $jobs at a time. This happens once, and takes about six minutes on two cores."
(
    cd "$work"
    # shellcheck disable=SC2016  # The inner shell expands these.
    printf '%s\n' unit*.cc | xargs -P "$jobs" -I{} \
        sh -c '"$@" -c "$0" && echo "    compiled $0"' {} "${CXX:-c++}" "${flags[@]}"
    ar crs librocksdb.a unit*.o
) >&2
mv "$work/librocksdb.a" "$home/"
echo "$home"
