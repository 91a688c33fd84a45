# Every value, with its default. docs/deployment.md explains the chart, and example.yaml is a start for your own values.

image:
  # Where you have pushed the image that docker/Dockerfile builds. There is no default.
  repository: ""
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

replicas: 2

# foldin's settings, with the keys of config/default.toml. kafka.brokers has no default here.
# Quote "off", which YAML would read as false.
settings:
  log:
    format: json

# Settings whose values are in Secrets of yours: any setting, with the Secret's name and the key in it.
secrets:
  http.token: { name: foldin, key: token }

# Secrets to mount as files, such as certificates. The keys of each appear in /etc/foldin/secrets/NAME.
secretFiles: []

# Where a pod with an empty volume copies its state from. The default is any ready pod, or nowhere if none is ready.
from: ""

http:
  # "[::]" on an IPv6 cluster.
  host: 0.0.0.0
  port: 8080

service:
  type: ClusterIP
  annotations: {}

# Each pod's volume. Kubernetes does not let these change after the first install.
storage:
  size: 10Gi
  # The default is the cluster's.
  className: ""

# docs/operations.md says how memory follows the data.
resources:
  requests: { cpu: "1", memory: 1Gi }

# How long a pod may take to copy or load its state and to catch up, before it is started again.
startupSeconds: 3600

# Whether a pod that has lost Kafka stays in the Service, with lists that age. If not, a Kafka outage empties the Service.
serveWithoutKafka: true

# How long a pod that is being stopped goes on serving, while proxies learn that it is going.
drainSeconds: 10

# How many pods an eviction, as in draining a node, may leave unavailable.
maxUnavailable: 1

# For the Prometheus operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# 10001 is the image's user. Set the ids to null where the cluster assigns them, as OpenShift does.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# These go into the pod as they are.
serviceAccountName: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
