apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "foldin.name" . }}
  labels: {{- include "foldin.labels" . | nindent 4 }}
spec:
  maxUnavailable: {{ .Values.maxUnavailable }}
  selector:
    matchLabels: {{- include "foldin.selector" . | nindent 6 }}
