# Build from the project's root: docker build -f docker/Dockerfile -t foldin .

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
# The mounts keep RocksDB and the dependencies compiled from one build to the next.
RUN --mount=type=cache,target=/root/.cache/foldin \
    --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    scripts/setup.sh && cargo build --release --locked && cp target/release/foldin /foldin

FROM debian:bookworm-slim
# Debian drops old versions from its archive, so pinning them would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libssl3 libcurl4 zlib1g \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-log-init --create-home --home-dir /data foldin
COPY --from=build /foldin /usr/local/bin/foldin
USER 10001
# The default state folder, foldin-state, is made here.
WORKDIR /data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["foldin"]
CMD ["run"]
