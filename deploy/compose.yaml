# One broker, two members and the console, for trying exdate. All of it is on 127.0.0.1: Kafka at port 9092, metrics at
# 9464 and 9465, and the console at 8642, with the password in CONSOLE_PASSWORD or else "exdate". Approval is on, so cash
# waits for `exdate approve`.
#
# The profile `database` adds a registry, Kafka Connect and PostgreSQL, at port 5432. `make database` runs it.
version: "3.9"

x-exdate: &exdate
  image: ${EXDATE_IMAGE:-exdate}
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    EXDATE_BOOTSTRAP_SERVERS: kafka:19092
    EXDATE_METRICS_HOST: 0.0.0.0
    EXDATE_SCHEMA_REGISTRY_URL: ${SCHEMA_REGISTRY_URL:-}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  # Until Kafka and the topics are there, a command exits with the cause and is started again.
  restart: on-failure
  stop_grace_period: 90s
  depends_on: [kafka]

services:
  kafka:
    image: ${KAFKA_IMAGE:-apache/kafka:4.1.0}
    ports: ["127.0.0.1:${KAFKA_PORT:-9092}:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://127.0.0.1:${KAFKA_PORT:-9092},INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"

  topics:
    <<: *exdate
    command: [topics, create, --require-approval, --by, compose]

  member-0:
    <<: *exdate
    command: [run, --instance, member-0]
    ports: ["127.0.0.1:${METRICS_PORT:-9464}:9464"]

  member-1:
    <<: *exdate
    command: [run, --instance, member-1]
    ports: ["127.0.0.1:${SECOND_METRICS_PORT:-9465}:9464"]

  # Inside its container it listens on every address, so it needs a password. Any user name will do.
  console:
    <<: *exdate
    command: [console, --host, 0.0.0.0]
    environment:
      EXDATE_BOOTSTRAP_SERVERS: kafka:19092
      EXDATE_SCHEMA_REGISTRY_URL: ${SCHEMA_REGISTRY_URL:-}
      EXDATE_CONSOLE_PASSWORD: ${CONSOLE_PASSWORD:-exdate}
    ports: ["127.0.0.1:${CONSOLE_PORT:-8642}:8642"]

  registry:
    profiles: [database]
    image: ${REGISTRY_IMAGE:-apicurio/apicurio-registry-mem:2.6.13.Final}

  postgres:
    profiles: [database]
    image: ${POSTGRES_IMAGE:-postgres:15}
    environment:
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:-exdate}
    ports: ["127.0.0.1:${DATABASE_PORT:-5432}:5432"]
    volumes:
      - ./database/example/book.sql:/docker-entrypoint-initdb.d/1-book.sql:ro
      - ./database/runs.sql:/docker-entrypoint-initdb.d/2-runs.sql:ro
      - ./database/schema.sql:/docker-entrypoint-initdb.d/3-schema.sql:ro

  connect:
    profiles: [database]
    image: ${CONNECT_IMAGE:-exdate-connect}
    build: database
    environment:
      EXDATE_BOOTSTRAP_SERVERS: kafka:19092
      APICURIO_URL: http://registry:8080/apis/registry/v2
      DATABASE_URL: jdbc:postgresql://postgres/postgres
      DATABASE_USER: postgres
      DATABASE_PASSWORD: ${DATABASE_PASSWORD:-exdate}
    restart: on-failure
    depends_on: [kafka, registry, postgres]

  load:
    <<: *exdate
    profiles: [database]
    entrypoint: [/example/load]
    command: []
    volumes: ["./database/example:/example:ro", "../cli/demo_data:/demo:ro", "handover:/handover:ro"]

  # It ends by printing its ledger.
  firm:
    profiles: [database]
    image: ${POSTGRES_IMAGE:-postgres:15}
    entrypoint: [/example/firm]
    command: []
    environment:
      PGHOST: postgres
      PGUSER: postgres
      PGPASSWORD: ${DATABASE_PASSWORD:-exdate}
    volumes: ["./database/example:/example:ro", "../cli/demo_data:/demo:ro", "handover:/handover"]
    depends_on: [postgres, connect, load]

volumes:
  handover:
