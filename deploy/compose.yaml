# FEATHERDEX_API_KEY=... docker compose -f deploy/compose.yaml up
# For a GPU worker, also set WORKER_URL=http://worker:7434 and WORKER_KEY, and add --profile gpu.
name: featherdex

x-locked-down: &locked-down
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Above shutdown_seconds.
  stop_grace_period: 30s

services:
  server:
    <<: *locked-down
    build: { context: .., dockerfile: deploy/Dockerfile }
    environment:
      FEATHERDEX_API_KEY: ${FEATHERDEX_API_KEY:?set it to a long random secret}
      FEATHERDEX_WORKER: ${WORKER_URL:-}
      FEATHERDEX_WORKER_API_KEY: ${WORKER_KEY:-}
    # Set up TLS before publishing it beyond this machine.
    ports: ["127.0.0.1:7433:7433"]
    volumes: ["data:/var/lib/featherdex", "cache:/var/cache/featherdex"]
    healthcheck:
      test: [CMD, featherdex, status]
      interval: 30s
      timeout: 10s

  worker:
    <<: *locked-down
    profiles: [gpu]
    build: { context: .., dockerfile: deploy/Dockerfile.cuda }
    environment:
      FEATHERDEX_API_KEY: ${WORKER_KEY:-}
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: 1, capabilities: [gpu] }]

volumes:
  data:
  cache:
