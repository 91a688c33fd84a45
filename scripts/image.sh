#!/usr/bin/env bash
# Builds the image, and tries its main job against a real broker on this machine's loopback.
#
#   ENGINE                    docker or buildah; the default is Docker if it runs, and else buildah
#   IMAGE                     the image's name; the default is foldin
#   RUST_IMAGE, DEBIAN_IMAGE  other base images than the Dockerfile's, such as a mirror's
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$PROJECT"

USERS=50
ITEMS_EACH=5
PATIENCE_SECONDS=120

image=${IMAGE:-foldin}
rust_image=${RUST_IMAGE:-$(sed -n 's/^ARG RUST_IMAGE=//p' docker/Dockerfile)}
debian_image=${DEBIAN_IMAGE:-$(sed -n 's/^ARG DEBIAN_IMAGE=//p' docker/Dockerfile)}
engine=${ENGINE:-$(docker info >/dev/null 2>&1 && echo docker || echo buildah)}
container=foldin-trial-$$

# Each engine has the same steps. `create` and `remove` are for what outlasts one run, which is the volume.
case $engine in
docker)
    import() { docker import --change "ENV PATH=$3" "$1" "$2"; }
    build() { docker build "$@"; }
    create() { docker volume create "$container"; }
    run() {
        exec docker run --rm --name "$container" --network host --volume "$container:/data" "${variables[@]}" "$image" "$@"
    }
    terminate() { docker kill --signal TERM "$container" >/dev/null; }
    inside() { docker exec "$container" "$@"; }
    is_healthy() { [ "$(docker inspect --format '{{.State.Health.Status}}' "$container")" = healthy ]; }
    remove() {
        docker rm --force "$container"
        docker volume rm "$container"
    }
    ;;
buildah)
    need_packages buildah procps
    [ "$(id -u)" -eq 0 ] || need_packages uidmap slirp4netns fuse-overlayfs
    import() {
        local empty
        empty=$(buildah from scratch)
        buildah add --quiet "$empty" "$1" /
        buildah config --env "PATH=$3" "$empty"
        buildah commit --quiet --rm --format docker "$empty" "$2"
    }
    # Only Docker's format has a health check.
    build() { buildah build --format docker --pull-never "$@"; }
    create() { buildah from --pull-never --name "$container" "$image"; }
    # buildah takes the user, the folder and the volume from the image. The commands are left to its caller.
    words_of() { buildah inspect --type image "$image" | jq --raw-output ".Docker.config | $1"; }
    run() {
        mapfile -t entry_point < <(words_of '.Entrypoint[]')
        mapfile -t default < <(words_of '.Cmd[]')
        exec buildah run --network host "${variables[@]}" "$container" -- "${entry_point[@]}" "${@:-${default[@]}}"
    }
    # buildah may answer SIGTERM by killing its command, so the signal goes to the last of its descendants.
    terminate() {
        local process=$service child
        while child=$(pgrep --newest --parent "$process"); do process=$child; done
        kill -TERM "$process"
    }
    inside() { buildah run --network host "${variables[@]}" "$container" -- "$@"; }
    is_healthy() {
        mapfile -t check < <(words_of '.Healthcheck.Test[1:][]')
        inside "${check[@]}"
    }
    remove() { buildah rm "$container"; }
    ;;
*) die "ENGINE is $engine, but it must be docker or buildah" ;;
esac

# usage: wait_until WHAT COMMAND...
wait_until() {
    local deadline=$((SECONDS + PATIENCE_SECONDS))
    until "${@:2}" >"$scratch/attempt" 2>&1; do
        [ -z "$service" ] || kill -0 "$service" 2>/dev/null || die "the container ended before $1"
        [ $SECONDS -lt $deadline ] || die "gave up waiting until $1. $(cat "$scratch/attempt")"
        sleep 0.5
    done
}

start() {
    run >>"$scratch/log" 2>&1 &
    service=$!
}

stop() {
    terminate
    local stopping=$service
    service=
    timeout $PATIENCE_SECONDS tail --pid "$stopping" --follow /dev/null || {
        kill -TERM "$stopping"
        die "SIGTERM did not end the container"
    }
    wait "$stopping" || die "SIGTERM ended the container with the status $?"
}

# Every user clicks one item, and another in each round.
send_round() {
    for user in $(seq $USERS); do
        printf 'u%s\t{"user": "u%s", "item": "i%s"}\n' "$user" "$user" $(((user + $1) % 20))
    done | kcat -P -b "$brokers" -t foldin.events -K '\t'
}

all_have_lists_of_version() {
    kcat -C -e -q -b "$brokers" -t foldin.recommendations |
        jq --slurp --exit-status "INDEX(.user) | map(select(.version == $1 and .items != [])) | length == $USERS"
}

status_of() { curl --silent --noproxy '*' --output /dev/null --write-out '%{http_code}' "${@:2}" "http://$address$1"; }
is_alive() { [ "$(status_of /healthz)" = 200 ]; }

clean_up() {
    [ $? -eq 0 ] || cat "$scratch/log" >&2
    for process in $service $broker; do
        { kill -TERM "$process" && wait "$process"; } 2>/dev/null || true
    done
    remove >/dev/null 2>&1 || true
    rm -rf "$scratch"
}

need_packages curl jq kcat python3
scripts/fetch-jars.sh >/dev/null
if ! { "$engine" pull "$rust_image" && "$engine" pull "$debian_image"; }; then
    say "The base images cannot be pulled, so this build is on stand-ins"
    stand_ins=$(scripts/stand-in-images.sh)
    rust_image=localhost/foldin-stand-in:rust debian_image=localhost/foldin-stand-in:debian
    path=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
    import "$stand_ins/rust.tar" $rust_image $path >/dev/null
    import "$stand_ins/debian.tar" $debian_image $path >/dev/null
fi
say "Building $image with $engine"
build --file docker/Dockerfile --tag "$image" --build-arg "RUST_IMAGE=$rust_image" --build-arg "DEBIAN_IMAGE=$debian_image" .

scratch=$(mktemp -d) service='' broker=''
touch "$scratch/log"
trap clean_up EXIT
port=$(free_port) token=trial-$RANDOM-$RANDOM-$RANDOM
brokers=127.0.0.1:$port address=127.0.0.1:$(free_port)
variables=(--env "FOLDIN_KAFKA_BROKERS=$brokers" --env "FOLDIN_HTTP_LISTEN=$address" --env "FOLDIN_HTTP_TOKEN=$token")
scripts/broker.sh "$port" "$(free_port)" &
broker=$!
wait_until "the broker answers" kcat -L -b "$brokers"
create >/dev/null

say "With no events topic, it is alive and not healthy"
start
wait_until "it is alive" is_alive
! is_healthy 2>/dev/null || die "the health check passes while foldin waits for its topic"

say "Events go in, and every user's list comes out"
for round in $(seq $ITEMS_EACH); do send_round "$round"; done
wait_until "it is healthy" is_healthy
wait_until "every user has a list" all_have_lists_of_version $ITEMS_EACH
[ "$(status_of /users/u1/recommendations)" = 401 ] || die "a list is served without the token"
[ "$(status_of /users/u1/recommendations --oauth2-bearer "$token")" = 200 ] || die "no list is served with the token"
[ "$(inside stat --format %u:%g /data/foldin-state)" = 10001:10001 ] || die "the state is not the image's user's"

say "It stops cleanly, and its volume holds the history"
stop
pairs=$(run export history - | tail -n +2 | wc -l)
[ "$pairs" -eq $((USERS * ITEMS_EACH)) ] || die "the volume holds $pairs pairs, not $((USERS * ITEMS_EACH))"

say "It goes on from there"
send_round 0
start
wait_until "every user has a newer list" all_have_lists_of_version $((ITEMS_EACH + 1))
stop
say "The image $image works"
