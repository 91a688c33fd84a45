{{/* A StatefulSet's pods cannot be made if its name is longer than 52 characters. */}}
{{- define "foldin.name" -}}
{{ ternary .Release.Name (printf "%s-foldin" .Release.Name) (contains "foldin" .Release.Name) | trunc 52 | trimSuffix "-" }}
{{- end }}

{{- define "foldin.selector" -}}
app.kubernetes.io/name: foldin
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "foldin.labels" -}}
{{ include "foldin.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}
