# Put POSTGRES_PASSWORD in a file .env beside this one, and the stations in config/ceilonet.toml.
# See docs/deployment.md.
x-ceilonet: &ceilonet
  build: .
  image: ceilonet
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-database: &database
  CEILONET_DATABASE_URL: postgresql://ceilonet@postgres/ceilonet
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}

services:
  postgres:
    image: postgres:16.10-bookworm
    restart: unless-stopped
    command: [postgres, -c, shared_buffers=512MB, -c, max_locks_per_transaction=256]
    shm_size: 256mb
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    # Not 5432, which the host's own PostgreSQL may have.
    ports: ["127.0.0.1:${POSTGRES_PORT:-15432}:5432"]
    volumes:
      - database:/var/lib/postgresql/data
      - ./deploy/postgres-init.sql:/docker-entrypoint-initdb.d/ceilonet.sql:ro
    healthcheck:
      # The image's first, temporary server listens on its socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=ceilonet]
      interval: 10s

  ceilonet:
    <<: *ceilonet
    environment: *database
    depends_on:
      postgres: {condition: service_healthy}
    ports: ["127.0.0.1:8642:8642"]
    stop_grace_period: 15s
    volumes:
      - ./config:/etc/ceilonet:ro
      - ${CEILONET_INBOXES:-./inbox}:/srv/ceilometer:ro
      - ${CEILONET_OUTGOING:-./outgoing}:/srv/outgoing
      - state:/var/lib/ceilonet

  # docker compose --profile dask up --scale dask-worker=4
  # Whoever reaches a Dask scheduler can run code on its workers, so no port is published.
  dask-scheduler:
    <<: *ceilonet
    profiles: [dask]
    entrypoint: [dask, scheduler, --no-dashboard]
    healthcheck: {disable: true}

  dask-worker:
    <<: *ceilonet
    profiles: [dask]
    entrypoint: [dask, worker, "tcp://dask-scheduler:8786", --nthreads=1, --no-dashboard]
    environment: *database
    depends_on: [dask-scheduler]
    healthcheck: {disable: true}
    volumes:
      - ${CEILONET_INBOXES:-./inbox}:/srv/ceilometer:ro

volumes:
  database:
  state:
