# Kafka, two workers, demo traffic and the alerts that it raises. From the repository's root:
#
#   STREAM_AGENTS_TOKEN=choose-one docker compose --file docker/compose.yaml up --build
#
# Either worker serves the dashboard, at http://localhost:6066 or :6067, to those who have that token.
name: stream-agents

x-client: &client
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    KAFKA_BOOTSTRAP: kafka:9092
    STREAM_AGENTS_TOKEN: ${STREAM_AGENTS_TOKEN:?choose a token for the dashboard}
  volumes: ["../stream_agents/demo:/config:ro"]
  depends_on:
    kafka: {condition: service_healthy}
  # A command exits if it starts before the topic that it reads is made.
  restart: on-failure

x-worker: &worker
  <<: *client
  command: [worker, /config/demo.yaml, --web, "0.0.0.0:6066"]
  stop_grace_period: 15s

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:9092", --list]
      interval: 10s
      timeout: 20s
      retries: 12
    attach: false

  traffic:
    <<: *client
    command: [demo, --traffic-only]
    healthcheck: {disable: true}

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:6066:6066"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:6067:6066"]

  alerts:
    <<: *client
    command: [alerts, /config/demo.yaml, --from-beginning]
    healthcheck: {disable: true}
