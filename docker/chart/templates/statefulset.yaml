{{- $name := include "foldin.name" . }}
{{- if not (get .Values.secrets "http.token") }}
  {{- fail "secrets must name a Secret for http.token: foldin serves other machines only behind a token" }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "foldin.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ $name }}-pods
  # A pod waits for the one before it, so that only the first starts empty and the others copy it.
  podManagementPolicy: OrderedReady
  # Proxies must know of a new pod before the next old one goes.
  minReadySeconds: {{ .Values.drainSeconds }}
  selector:
    matchLabels: {{- include "foldin.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "foldin.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        # foldin reads its settings once, so a change of them must replace the pods.
        checksum/settings: {{ include "foldin.settings" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      # They would be variables such as FOLDIN_PORT, which foldin takes for settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ add .Values.drainSeconds 40 }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- with .Values.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      nodeSelector: {{- toYaml .Values.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.tolerations | nindent 8 }}
      affinity: {{- toYaml .Values.affinity | nindent 8 }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "foldin.selector" . | nindent 14 }}
      containers:
        - name: foldin
          {{- $repository := required "image.repository must say where you have pushed the image" .Values.image.repository }}
          image: {{ printf "%s:%s" $repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            - --replica
            - --state=/data/foldin-state
            - --config=/etc/foldin/settings/foldin.toml
            {{- if .Values.from }}
            - {{ print "--from=" .Values.from | quote }}
            {{- else }}
            - --from=http://{{ $name }}:{{ .Values.http.port }}
            - --or-empty
            {{- end }}
            {{- with .Values.extraArgs }}{{ toYaml . | nindent 12 }}{{ end }}
          env:
            - name: FOLDIN_HTTP_LISTEN
              value: {{ print .Values.http.host ":" .Values.http.port | quote }}
            {{- range $setting, $secret := .Values.secrets }}
            - name: FOLDIN_{{ $setting | replace "." "_" | upper }}
              valueFrom:
                secretKeyRef: { name: {{ quote $secret.name }}, key: {{ quote $secret.key }} }
            {{- end }}
            {{- with .Values.extraEnv }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - { name: http, containerPort: {{ .Values.http.port }} }
          # A pod is not ready until this has passed, which is once it has caught up.
          startupProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: {{ div .Values.startupSeconds 5 }}
          readinessProbe:
            httpGet: { path: {{ ternary "/healthz" "/readyz" .Values.serveWithoutKafka }}, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # Proxies go on sending requests for a moment after a pod has left the Service.
            preStop:
              exec: { command: [sleep, {{ quote .Values.drainSeconds }}] }
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          volumeMounts:
            - { name: state, mountPath: /data }
            - { name: settings, mountPath: /etc/foldin/settings, readOnly: true }
            # Sending a backup needs a temporary folder.
            - { name: temporary, mountPath: /tmp }
            {{- range $index, $secret := .Values.secretFiles }}
            - { name: secret-{{ $index }}, mountPath: /etc/foldin/secrets/{{ $secret }}, readOnly: true }
            {{- end }}
            {{- with .Values.extraVolumeMounts }}{{ toYaml . | nindent 12 }}{{ end }}
      volumes:
        - name: settings
          configMap: { name: {{ $name }} }
        - name: temporary
          emptyDir: {}
        {{- range $index, $secret := .Values.secretFiles }}
        - name: secret-{{ $index }}
          secret: { secretName: {{ quote $secret }} }
        {{- end }}
        {{- with .Values.extraVolumes }}{{ toYaml . | nindent 8 }}{{ end }}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ quote .Values.storage.size }} }
