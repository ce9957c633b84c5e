# A cluster and an S3-compatible store, to try things out. No port is published, and the cluster
# admits only holders of the certificate in deploy/tls. docs/cluster.md has the commands.
name: table2graph

x-table2graph: &table2graph
  image: table2graph
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  secrets: [cert.pem, key.pem, ca.pem]

x-store-access: &store-access
  AWS_ENDPOINT: http://store:7070
  AWS_ALLOW_HTTP: "true"
  AWS_ACCESS_KEY_ID: table2graph
  AWS_SECRET_ACCESS_KEY: ${STORE_SECRET:?choose a secret for the store}

services:
  store:
    image: versity/versitygw
    # Each folder under /data is a bucket.
    entrypoint: [sh, -c, "mkdir -p /data/graphs && exec versitygw --port :7070 posix /data"]
    environment:
      ROOT_ACCESS_KEY: table2graph
      ROOT_SECRET_KEY: ${STORE_SECRET:?choose a secret for the store}
    volumes: ["store:/data"]

  scheduler:
    <<: *table2graph
    command: [scheduler, --bind, 0.0.0.0, --host, scheduler,
              --tls-cert, /run/secrets/cert.pem, --tls-key, /run/secrets/key.pem, --tls-ca, /run/secrets/ca.pem]

  executor:
    <<: *table2graph
    command: [executor, --scheduler, "df://scheduler:50050", --bind, 0.0.0.0, --cores, "2", --memory-limit, 2GB, --work-dir, /scratch,
              --tls-cert, /run/secrets/cert.pem, --tls-key, /run/secrets/key.pem, --tls-ca, /run/secrets/ca.pem]
    environment: *store-access
    volumes: ["../mappings/examples:/examples:ro"]
    depends_on: [scheduler, store]
    restart: on-failure
    deploy:
      replicas: 2

  client:
    <<: *table2graph
    profiles: [client]
    environment: *store-access
    volumes: ["../mappings/examples:/examples:ro"]
    depends_on: [executor]

secrets:
  cert.pem: {file: tls/cert.pem}
  key.pem: {file: tls/key.pem}
  ca.pem: {file: tls/ca.pem}

volumes:
  store:
