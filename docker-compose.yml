# One service:        docker compose up
# Each role by itself: docker compose --profile cluster up ingest score api notify
#
# Put settings in .env, which may hold any of them: see .env.example.
# Those named under `environment` can also come from the shell.

x-tickwatch: &tickwatch
  image: tickwatch
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 20s
  cap_drop: [ALL]
  depends_on: &needs
    image:
      condition: service_completed_successfully
    redis:
      condition: service_healthy
  volumes:
    - data:/data
  env_file:
    - path: .env
      required: false
  environment:
    # Fixed inside the container. TICKWATCH_PORT chooses the port that is published.
    TICKWATCH_HOST: 0.0.0.0
    TICKWATCH_PORT: "8000"
    TICKWATCH_DATA_DIR: /data
    TICKWATCH_REDIS_URL: ${TICKWATCH_REDIS_URL:-redis://redis:6379}
    # The ports are published on loopback only. Set API keys before you change that.
    TICKWATCH_ALLOW_ANONYMOUS: ${TICKWATCH_ALLOW_ANONYMOUS:-true}
    TICKWATCH_ALLOWED_HOSTS: ${TICKWATCH_ALLOWED_HOSTS:-localhost,tickwatch,api,api-2}
    TICKWATCH_API_KEYS: ${TICKWATCH_API_KEYS:-}
    TICKWATCH_READ_ONLY_API_KEYS: ${TICKWATCH_READ_ONLY_API_KEYS:-}
    TICKWATCH_SYMBOLS: ${TICKWATCH_SYMBOLS:-}
    TICKWATCH_CHAINS: ${TICKWATCH_CHAINS:-}
    TICKWATCH_SHARDS: ${TICKWATCH_SHARDS:-}
    TICKWATCH_NOTIFY: ${TICKWATCH_NOTIFY:-}
    TICKWATCH_WEBHOOK_SECRET: ${TICKWATCH_WEBHOOK_SECRET:-}

x-role: &role
  <<: *tickwatch
  profiles: [cluster]
  healthcheck:
    disable: true # Only the API answers HTTP.
  deploy:
    replicas: 2

x-api: &api
  <<: *tickwatch
  profiles: [cluster]
  command: [serve, --role, api]

services:
  # Builds the image once for all the others, and exits.
  image:
    build: .
    image: tickwatch
    pull_policy: build
    command: [--version]
    network_mode: none

  tickwatch:
    <<: *tickwatch
    ports:
      - 127.0.0.1:${TICKWATCH_PORT:-8000}:8000

  redis:
    image: valkey/valkey:8-alpine
    command: [valkey-server, --appendonly, "yes", --save, "", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, valkey-cli, ping]
      interval: 5s

  ingest:
    <<: *role
    command: [serve, --role, ingest]

  score:
    <<: *role
    command: [serve, --role, score]

  notify:
    <<: *role
    command: [serve, --role, notify]

  api:
    <<: *api
    depends_on:
      <<: *needs
      api-2: # So that asking for `api` starts both.
        condition: service_started
    ports:
      - 127.0.0.1:8001:8000

  api-2:
    <<: *api
    ports:
      - 127.0.0.1:8002:8000

volumes:
  data:
  redis:
