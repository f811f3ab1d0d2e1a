# Three replicas, their database and a load balancer, on one machine, for trying them out.
# Edit ../replica.yaml, set the five variables, and run "docker compose up --build" here.
# Triggers then go to http://127.0.0.1:8007, and the console is at http://127.0.0.1:8008.
name: tcdn

x-replica: &replica
  build: ../..
  restart: unless-stopped
  read_only: true
  environment:
    DATABASE_URL: postgres://tcdn@postgres/tcdn?sslmode=disable
    PGPASSWORD: ${POSTGRES_PASSWORD:?}
    ADMIN_TOKEN: ${ADMIN_TOKEN:?}
    STUDIO_TOKEN: ${STUDIO_TOKEN:?}
    METRICS_TOKEN: ${METRICS_TOKEN:?}
    EAST_TOKEN: ${EAST_TOKEN:?}
  volumes:
    - ../replica.yaml:/etc/tcdn/tcdn.yaml:ro
    # Large bodies and answers wait here for slow clients.
    - /tmp
  depends_on:
    postgres: {condition: service_healthy}

services:
  tcdn1: *replica
  tcdn2: *replica
  tcdn3: *replica

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tcdn
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tcdn]
      interval: 2s
      retries: 30

  balancer:
    image: haproxy:2.6
    restart: unless-stopped
    ports: ["127.0.0.1:8007:8007", "127.0.0.1:8008:8008"]
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro

volumes:
  postgres:
