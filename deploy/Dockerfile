# From the repository's root: docker build -f deploy/Dockerfile -t table2graph .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /scratch
COPY --from=build /source/target/release/table2graph /usr/local/bin/
USER 10001:10001
ENTRYPOINT ["table2graph"]
