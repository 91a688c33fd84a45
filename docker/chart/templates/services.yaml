# The pods that are ready: for clients, and for a new pod to copy from.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "foldin.name" . }}
  labels: {{- include "foldin.labels" . | nindent 4 }}
  annotations: {{- toYaml .Values.service.annotations | nindent 4 }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "foldin.selector" . | nindent 4 }}
  ports:
    - { name: http, port: {{ .Values.http.port }}, targetPort: http }
---
# Every pod by its own name, ready or not: for metrics, and for looking at one replica.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "foldin.name" . }}-pods
  labels:
    {{- include "foldin.labels" . | nindent 4 }}
    app.kubernetes.io/component: pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "foldin.selector" . | nindent 4 }}
  ports:
    - { name: http, port: {{ .Values.http.port }}, targetPort: http }
