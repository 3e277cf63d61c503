# Fractio with PostgreSQL, and a HAPI FHIR server to try it against. See docs/deployment.md.
name: fractio

x-postgres: &postgres
  image: postgres:17
  restart: unless-stopped
  healthcheck:
    test: [CMD, pg_isready, --host, 127.0.0.1]
    interval: 5s
    retries: 20

services:
  fractio:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: fractio
    restart: unless-stopped
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Time for requests under way, and for a run that is writing.
    stop_grace_period: 100s
    environment:
      FRACTIO_STORE_PASSWORD: ${FRACTIO_STORE_PASSWORD:?set it in deploy/.env}
    ports: ["127.0.0.1:8700:8700"]
    tmpfs: [/tmp]
    volumes:
      - ./clinic.toml:/etc/fractio/clinic.toml:ro
      - reports:/var/lib/fractio
    depends_on:
      db: {condition: service_healthy}
      fhir: {condition: service_started}

  db:
    <<: *postgres
    environment:
      POSTGRES_USER: fractio
      POSTGRES_PASSWORD: ${FRACTIO_STORE_PASSWORD:?set it in deploy/.env}
    volumes: ["store:/var/lib/postgresql/data"]

  # It asks for no login, so it is for generated patients only.
  fhir:
    image: hapiproject/hapi:v7.6.0
    restart: unless-stopped
    environment:
      SPRING_DATASOURCE_URL: jdbc:postgresql://fhir-db/hapi
      SPRING_DATASOURCE_USERNAME: hapi
      SPRING_DATASOURCE_PASSWORD: ${FHIR_DB_PASSWORD:?set it in deploy/.env}
      SPRING_DATASOURCE_DRIVERCLASSNAME: org.postgresql.Driver
      SPRING_JPA_PROPERTIES_HIBERNATE_DIALECT: ca.uhn.fhir.jpa.model.dialect.HapiFhirPostgresDialect
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      fhir-db: {condition: service_healthy}

  fhir-db:
    <<: *postgres
    environment:
      POSTGRES_USER: hapi
      POSTGRES_PASSWORD: ${FHIR_DB_PASSWORD:?set it in deploy/.env}
    volumes: ["fhir:/var/lib/postgresql/data"]

volumes:
  fhir:
  reports:
  store:
