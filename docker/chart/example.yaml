# A shop whose cluster needs TLS and a login. The Secrets foldin and kafka-ca are yours to create.
image:
  repository: images.example.com/foldin

settings:
  kafka:
    brokers: kafka.example.com:9093
    client:
      security.protocol: SASL_SSL
      sasl.mechanism: SCRAM-SHA-512
      sasl.username: foldin
      ssl.ca.location: /etc/foldin/secrets/kafka-ca/ca.pem
  lists:
    home:
      count: 5
      pin: [{ item: i9, place: 1 }]

secrets:
  http.token: { name: foldin, key: token }
  kafka.client.sasl.password: { name: foldin, key: kafka-password }

secretFiles: [kafka-ca]

serviceMonitor:
  enabled: true
