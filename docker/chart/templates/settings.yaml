{{- $settings := include "foldin.settings" . }}
{{- if not (or (regexMatch `(?m)^"kafka\.brokers" =` $settings) (hasKey .Values.secrets "kafka.brokers")) }}
  {{- fail "settings.kafka.brokers must name your Kafka cluster" }}
{{- end -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "foldin.name" . }}
  labels: {{- include "foldin.labels" . | nindent 4 }}
data:
  foldin.toml: | {{- $settings | nindent 4 }}
