# Kafka and one foldin. From the project's root:
#   FOLDIN_HTTP_TOKEN=choose-one docker compose -f docker/compose.yml up --build
# The broker is then at localhost:9092, and the page at http://localhost:8080/.
name: foldin

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://localhost:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1

  # foldin waits for the events topic, which is its producers' to create. This tries until the broker is up.
  topic:
    image: apache/kafka:4.1.0
    depends_on: [kafka]
    restart: on-failure
    entrypoint: /opt/kafka/bin/kafka-topics.sh
    command: --bootstrap-server kafka:19092 --create --if-not-exists --topic foldin.events --partitions 4

  foldin:
    build: { context: .., dockerfile: docker/Dockerfile }
    depends_on: { topic: { condition: service_completed_successfully } }
    restart: unless-stopped
    # A stop publishes what is owed for up to 20 seconds.
    stop_grace_period: 40s
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["state:/data"]
    environment:
      FOLDIN_KAFKA_BROKERS: kafka:19092
      FOLDIN_HTTP_LISTEN: 0.0.0.0:8080
      FOLDIN_HTTP_TOKEN: ${FOLDIN_HTTP_TOKEN:?choose a token for the API and the page}

volumes:
  kafka:
  state:
