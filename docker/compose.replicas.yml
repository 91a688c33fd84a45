# Kafka, two replicas, and a load balancer in front of them. From the project's root:
#   FOLDIN_HTTP_TOKEN=choose-one docker compose -f docker/compose.replicas.yml up --build
# The page is then at http://localhost:8080/, and stays there while either replica restarts.
name: foldin-replicas

x-replica: &replica
  build: { context: .., dockerfile: docker/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 40s
  environment:
    FOLDIN_KAFKA_BROKERS: kafka:19092
    FOLDIN_HTTP_LISTEN: 0.0.0.0:8080
    FOLDIN_HTTP_TOKEN: ${FOLDIN_HTTP_TOKEN:?choose a token for the API and the page}

services:
  kafka:
    extends: { file: compose.yml, service: kafka }

  topic:
    extends: { file: compose.yml, service: topic }

  # A replica whose volume is empty copies the other one. At the very first start there is no other yet.
  first:
    <<: *replica
    command: run --replica --from http://second:8080 --or-empty
    depends_on: { topic: { condition: service_completed_successfully } }
    volumes: ["first:/data"]

  second:
    <<: *replica
    command: run --replica --from http://first:8080
    depends_on: { first: { condition: service_healthy } }
    volumes: ["second:/data"]

  balancer:
    image: caddy:2
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./Caddyfile:/etc/caddy/Caddyfile:ro"]

volumes:
  kafka:
  first:
  second:
