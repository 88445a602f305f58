# Each alert has an entry in the runbook of docs/monitoring.md, and a case in alerts.test.yaml.
groups:
  - name: oncecache
    rules:
      - alert: OncecacheUnavailable
        expr: absent(oncecache_engine_up == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No coordinator can serve, so every client computes for itself."
          runbook: docs/monitoring.md#oncecacheunavailable

      - alert: OncecacheTargetDown
        expr: up{job=~"oncecache.*"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook: docs/monitoring.md#oncecachetargetdown

      - alert: OncecacheEngineDown
        expr: oncecache_engine_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis."
          runbook: docs/monitoring.md#oncecacheenginedown

      - alert: OncecacheEngineErrors
        expr: sum by (job, instance) (rate(oncecache_engine_errors_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Calls to the engine keep failing on {{ $labels.instance }}."
          runbook: docs/monitoring.md#oncecacheengineerrors

      - alert: OncecacheEngineSlow
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (
            rate(oncecache_engine_duration_seconds_bucket{operation=~"acquire|get|heartbeat"}[5m])
          )) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The engine's 99th percentile on {{ $labels.instance }} is {{ $value | humanizeDuration }}."
          runbook: docs/monitoring.md#oncecacheengineslow

      - alert: OncecacheInternalErrors
        expr: increase(oncecache_refusals_total{reason="internal"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} met an error that it did not expect."
          runbook: docs/monitoring.md#oncecacheinternalerrors

      - alert: OncecacheOverloaded
        expr: rate(oncecache_refusals_total{reason="overloaded"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing work at one of its limits."
          runbook: docs/monitoring.md#oncecacheoverloaded

      - alert: OncecacheCallersRefused
        expr: |
          sum by (job, reason) (
            rate(oncecache_refusals_total{reason=~"unauthenticated|permission_denied|rate_limited|limit_exceeded"}[5m])
          ) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Over one call a second is refused as {{ $labels.reason }}."
          runbook: docs/monitoring.md#oncecachecallersrefused

      - alert: OncecacheProtectedEvicted
        expr: sum by (job, namespace) (increase(oncecache_evictions_total{cause="protected"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Results in {{ $labels.namespace }} were evicted before anybody received them."
          runbook: docs/monitoring.md#oncecacheprotectedevicted

      - alert: OncecacheResultsNotStored
        expr: |
          sum by (job, namespace) (rate(oncecache_unstored_total[5m])) > 0
            and on (job) max by (job) (oncecache_budget_bytes) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Results in {{ $labels.namespace }} keep finding no room."
          runbook: docs/monitoring.md#oncecacheresultsnotstored

      - alert: OncecacheProducersVanishing
        expr: sum by (job, namespace) (increase(oncecache_takeovers_total[15m])) > 10
        labels: { severity: warning }
        annotations:
          summary: "Producers in {{ $labels.namespace }} keep vanishing in mid-computation."
          runbook: docs/monitoring.md#oncecacheproducersvanishing

      - alert: OncecacheLeasesAbandoned
        expr: sum by (job) (increase(oncecache_refusals_total{reason="leases_abandoned"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "One key has outlived three producers in a row."
          runbook: docs/monitoring.md#oncecacheleasesabandoned

      - alert: OncecacheMirrorsBehind
        expr: max by (job, namespace) (oncecache_mirror_lag_events) > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A mirror of {{ $labels.namespace }} is {{ $value }} events behind."
          runbook: docs/monitoring.md#oncecachemirrorsbehind

      - alert: OncecacheRepeatedResets
        expr: sum by (job, namespace) (rate(oncecache_resets_total[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Mirrors or watchers of {{ $labels.namespace }} keep being reset."
          runbook: docs/monitoring.md#oncecacherepeatedresets

  - name: oncecache-proxy
    rules:
      - alert: OncecacheProxyDisconnected
        expr: oncecache_proxy_coordinator_connected == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The proxy {{ $labels.instance }} has no coordinator."
          runbook: docs/monitoring.md#oncecacheproxydisconnected

      - alert: OncecacheProxyUpstreamFailing
        expr: |
          rate(oncecache_proxy_upstream_failures_total[5m]) / rate(oncecache_proxy_upstream_requests_total[5m]) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of upstream requests from {{ $labels.instance }} get no whole response."
          runbook: docs/monitoring.md#oncecacheproxyupstreamfailing

      - alert: OncecacheProxyPollFailing
        expr: |
          sum by (job, instance) (rate(oncecache_proxy_fingerprint_polls_total{outcome="failed"}[5m]))
            / sum by (job, instance) (rate(oncecache_proxy_fingerprint_polls_total[5m])) > 0.25
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The proxy {{ $labels.instance }} would not notice a swapped index."
          runbook: docs/monitoring.md#oncecacheproxypollfailing
