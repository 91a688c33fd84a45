# Kafka, three user instances and an item instance. From the project's root:
#   FOLDIN_HTTP_TOKEN=choose-one docker compose -f docker/compose.fleet.yml up --build
# Add --scale users=4 for more. A member's folder is only a cache, so none has a named volume.
name: foldin

x-member: &member
  build: { context: .., dockerfile: docker/Dockerfile }
  depends_on: { topic: { condition: service_completed_successfully } }
  restart: unless-stopped
  stop_grace_period: 40s
  environment:
    FOLDIN_KAFKA_BROKERS: kafka:19092
    FOLDIN_HTTP_LISTEN: 0.0.0.0:8080
    FOLDIN_HTTP_TOKEN: ${FOLDIN_HTTP_TOKEN:?choose a token for the API and the page}
  # Each member tells the others its own container's name.
  entrypoint: ["sh", "-c", 'exec foldin run --role "$$0" --set "http.advertise=http://$$(hostname):8080"']

services:
  kafka:
    extends: { file: compose.yml, service: kafka }

  topic:
    extends: { file: compose.yml, service: topic }

  users:
    <<: *member
    command: [users]
    deploy: { replicas: 3 }

  items:
    <<: *member
    command: [items]
    ports: ["127.0.0.1:8080:8080"]

volumes:
  kafka:
