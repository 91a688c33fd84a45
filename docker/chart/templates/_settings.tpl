{{/* The settings file. Helm's own toToml would write the whole number 64 as 64.0, which foldin refuses. */}}
{{- define "foldin.settings" -}}
{{ include "foldin.tomlLines" (dict "prefix" "" "table" .Values.settings) | trim }}
{{- end }}

{{/* One line for each setting in .table, with its whole key. */}}
{{- define "foldin.tomlLines" -}}
{{- range $name, $value := .table }}
  {{- $key := print $.prefix $name }}
  {{- if kindIs "map" $value }}
    {{- include "foldin.tomlLines" (dict "prefix" (print $key ".") "table" $value) }}
  {{- else if not (kindIs "invalid" $value) }}
    {{- if eq $key "http.listen" }}
      {{- fail "settings: the probes and the Services must know http.listen, so set the values http.host and http.port instead" }}
    {{- end }}
    {{- if regexMatch `^(http|registry|kafka\.client)\.(.*[._])?(token|password|passphrase|secret|key\.pem|[Aa]uthorization)$` $key }}
      {{- fail (printf "settings: %s would be readable in a ConfigMap. Put it in a Secret, and name that under secrets" $key) }}
    {{- end }}
    {{- printf "%s = %s\n" (toJson $key) (include "foldin.tomlValue" $value) }}
  {{- end }}
{{- end }}
{{- end }}

{{/* JSON's strings, numbers and booleans are TOML's too. */}}
{{- define "foldin.tomlValue" -}}
{{- $parts := list }}
{{- if kindIs "map" . }}
  {{- range $name, $value := . }}
    {{- $parts = append $parts (printf "%s = %s" (toJson $name) (include "foldin.tomlValue" $value)) }}
  {{- end }}
  {{- printf "{ %s }" (join ", " $parts) }}
{{- else if kindIs "slice" . }}
  {{- range . }}
    {{- $parts = append $parts (include "foldin.tomlValue" .) }}
  {{- end }}
  {{- printf "[%s]" (join ", " $parts) }}
{{- else }}
  {{- toRawJson . }}
{{- end }}
{{- end }}
