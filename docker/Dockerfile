# Build from the project's root: docker build -f docker/Dockerfile -t foldin .
# `make image` does that, and then tries the image against a real broker.

ARG RUST_IMAGE=docker.io/library/rust:1.95-slim-bookworm
ARG DEBIAN_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
# The mount below must be where cargo looks, whichever image this is.
ENV CARGO_HOME=/root/.cargo
WORKDIR /src
COPY . .
# The mounts keep RocksDB and the dependencies compiled from one build to the next.
RUN --mount=type=cache,target=/root/.cache/foldin \
    --mount=type=cache,target=/root/.cargo/registry \
    --mount=type=cache,target=/src/target \
    scripts/setup.sh && cargo build --release --locked && cp target/release/foldin /foldin

FROM ${DEBIAN_IMAGE}
# Debian drops old versions from its archive, so pinning them would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl libcurl4 libssl3 libstdc++6 zlib1g \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 foldin \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /data foldin \
    && install --directory --owner foldin --group foldin /data
COPY --from=build /foldin /usr/local/bin/foldin
USER 10001:10001
# The default state folder, foldin-state, is made here.
WORKDIR /data
VOLUME /data
EXPOSE 8080
# Healthy means ready. Loading or copying a large state takes a while, and failures in that time do not count.
HEALTHCHECK --interval=5s --timeout=5s --start-period=30m \
    CMD ["sh", "-c", "address=${FOLDIN_HTTP_LISTEN:-127.0.0.1:8080}; [ \"$address\" = off ] || curl --fail --silent --show-error --noproxy '*' \"http://$address/readyz\""]
ENTRYPOINT ["foldin"]
CMD ["run"]
