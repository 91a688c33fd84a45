# Prometheus alert rules for foldin's /metrics. docs/troubleshooting.md has the remedies.
groups:
  - name: foldin
    rules:
      - alert: FoldinDown
        expr: up{job="foldin"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Its last log line says why it stopped."

      - alert: FoldinCannotReachKafka
        expr: foldin_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is waiting for Kafka or for a schema registry. /status says for what."

      - alert: FoldinIsStalled
        expr: foldin_stalled_seconds > 60
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers requests, but has applied and published nothing for over a minute. Look at its disk and its log."

      - alert: FoldinIsStillCatchingUp
        expr: foldin_catching_up == 1 and foldin_ready == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has been catching up for half an hour, and is not ready until it has."

      - alert: FoldinFallingBehind
        expr: sum by (instance) (foldin_lag_records) > 10000 and sum by (instance) (deriv(foldin_lag_records[10m])) >= 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is {{ $value }} records behind, and is not catching up."

      - alert: FoldinListsAreNotTaken
        expr: foldin_lists_owed > 0 and rate(foldin_lists_total[5m]) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The broker has taken no list from {{ $labels.instance }}, which owes {{ $value }}."

      - alert: FoldinListsAreWaiting
        expr: foldin_oldest_pending_seconds > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A list on {{ $labels.instance }} has waited {{ $value | humanizeDuration }} to be published."

      - alert: FoldinIsAlwaysRepublishing
        expr: foldin_republishing == 1
        for: 2h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} has been republishing for two hours. Lower refresh.per_retrain, or raise refresh.per_second."

      # /readyz answers 503 by design.
      - alert: FoldinRequestsFail
        expr: |
          sum by (instance, route) (rate(foldin_http_requests_total{code=~"5..", route!="/readyz"}[5m]))
            > 0.01 * sum by (instance, route) (rate(foldin_http_requests_total[5m]))
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Over one request in a hundred for {{ $labels.route }} fails on {{ $labels.instance }}."

      - alert: FoldinRequestsAreSlow
        expr: histogram_quantile(0.99, sum by (instance, route, le) (rate(foldin_http_request_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One request in a hundred for {{ $labels.route }} takes over a second on {{ $labels.instance }}."

      - alert: FoldinListsAreSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(foldin_freshness_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One list in a hundred takes over a second on {{ $labels.instance }}."

      - alert: FoldinRejectsMany
        expr: sum by (instance) (rate(foldin_rejects_total[10m])) > 0.05 * sum by (instance) (rate(foldin_events_total[10m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over one message in twenty is rejected on {{ $labels.instance }}. The rejects topic has the reasons."

      - alert: FoldinNoReplicaPublishes
        expr: sum by (job, namespace) (foldin_publishing) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No replica of {{ $labels.job }} publishes. Their logs say what they wait for."

      - alert: FoldinMessageTooLarge
        expr: increase(foldin_undeliverable_total[30m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A list or a reject is larger than the broker allows. The log of {{ $labels.instance }} names it."

      - alert: FoldinRetrainRefused
        expr: increase(foldin_retrains_total{outcome="refused"}[3h]) > 0 and ignoring (outcome) increase(foldin_retrains_total{outcome="swapped"}[3h]) == 0
        labels: { severity: warning }
        annotations:
          summary: "Every retrain on {{ $labels.instance }} has failed for three hours. /status says why."

      - alert: FoldinModelIsOld
        expr: foldin_model_age_seconds > 86400 and increase(foldin_events_total[1h]) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The model on {{ $labels.instance }} is over a day old, and events are arriving."

      - alert: FoldinLosesToTrending
        expr: foldin_hit_ratio{list="published"} < ignoring (list) 0.8 * foldin_hit_ratio{list="trending"}
        for: 6h
        labels: { severity: info }
        annotations:
          summary: "The published lists on {{ $labels.instance }} are hit less often than trending alone."
