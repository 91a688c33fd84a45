{{- if .Values.serviceMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "foldin.name" . }}
  labels:
    {{- include "foldin.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  # The job is then foldin, which config/alerts.yml expects.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "foldin.selector" . | nindent 6 }}
      app.kubernetes.io/component: pods
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      authorization:
        credentials: {{- get .Values.secrets "http.token" | toYaml | nindent 10 }}
{{- end }}
