# One service:        docker compose up
# Each role by itself: docker compose --profile cluster up ingest score api notify
#
# Settings pass through from the shell or a .env file; add any others under `environment`.

x-tickwatch: &tickwatch
  build: .
  image: tickwatch
  restart: unless-stopped
  stop_grace_period: 20s
  cap_drop: [ALL]
  depends_on:
    redis:
      condition: service_healthy
  volumes:
    - data:/data
  environment:
    TICKWATCH_REDIS_URL: redis://redis:6379
    # The ports are published on loopback only. Set API keys before you change that.
    TICKWATCH_ALLOW_ANONYMOUS: "true"
    TICKWATCH_ALLOWED_HOSTS: ${TICKWATCH_ALLOWED_HOSTS:-localhost,tickwatch,api}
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

services:
  tickwatch:
    <<: *tickwatch
    ports:
      - 127.0.0.1:8000:8000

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
    <<: *tickwatch
    profiles: [cluster]
    command: [serve, --role, api]
    deploy:
      replicas: 2
    ports:
      - 127.0.0.1:8001-8002:8000

volumes:
  data:
  redis:
