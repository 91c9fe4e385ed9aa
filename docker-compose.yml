# docker compose up        the service, configured by config/ionocast.toml (see docs/service.md)
# docker compose up demo   a simulated network; needs no configuration

x-ionocast: &ionocast
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --hz, "100"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  ionocast:
    <<: *ionocast
    command: [serve, /config/ionocast.toml]
    restart: unless-stopped
    volumes: ["./config:/config:ro"]
    # HTTP has no login, so only this machine may reach it.
    ports: ["127.0.0.1:8000:8000", "2101:2101"]
    depends_on:
      redis:
        condition: service_healthy

  demo:
    <<: *ionocast
    profiles: [demo]
    command: [demo, --host, 0.0.0.0]
    ports: ["127.0.0.1:8000:8000", "127.0.0.1:2101:2101"]
