# From the repository's root: docker build -f deploy/Dockerfile -t featherdex .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin featherdex

# Doctor fetches the runtime and the default model, so that the image starts without a network.
FROM python:3.12-slim-bookworm AS cache
COPY --from=build /source/target/release/featherdex /usr/local/bin/
RUN featherdex doctor --device cpu --cache-dir /cache

FROM debian:bookworm-slim
COPY --from=cache /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/featherdex /usr/local/bin/
COPY --from=cache --chown=10001:10001 /cache /var/cache/featherdex
RUN install -d -o 10001 -g 10001 /var/lib/featherdex
USER 10001:10001
# It listens beyond loopback, so it needs FEATHERDEX_API_KEY or FEATHERDEX_INSECURE=true.
ENV FEATHERDEX_LISTEN=0.0.0.0:7433 \
    FEATHERDEX_DATA_DIR=/var/lib/featherdex \
    FEATHERDEX_CACHE_DIR=/var/cache/featherdex \
    FEATHERDEX_LOG_FORMAT=json
VOLUME /var/lib/featherdex
EXPOSE 7433
ENTRYPOINT ["featherdex"]
CMD ["serve"]
