# promtool test rules deploy/monitoring/alerts.test.yaml
# Each case has half an hour that should wake nobody, and then half an hour that should fire one alert and no other.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: OncecacheUnavailable
    interval: 1m
    input_series:
      - series: oncecache_engine_up{job="oncecache", instance="a"}
        values: 1x30 stale
    promql_expr_test:
      - &quiet
        expr: count_over_time(ALERTS{alertstate="firing"}[30m])
        eval_time: 30m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheUnavailable"}', value: 1 }]

  - name: OncecacheTargetDown
    interval: 1m
    input_series:
      - &serving
        series: oncecache_engine_up{job="oncecache", instance="a"}
        values: 1x60
      - series: up{job="oncecache", instance="a"}
        values: 1x30 0x30
      - series: up{job="other", instance="x"}
        values: 0x60
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheTargetDown"}', value: 1 }]

  - name: OncecacheEngineDown
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_engine_up{job="oncecache", instance="b"}
        values: 1x30 0x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheEngineDown"}', value: 1 }]

  - name: OncecacheEngineErrors
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_engine_errors_total{job="oncecache", instance="a", operation="get"}
        values: 0+3x30 150+60x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheEngineErrors"}', value: 1 }]

  - name: OncecacheEngineSlow
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_engine_duration_seconds_bucket{job="oncecache", instance="a", operation="get", le="0.1"}
        values: 0+100x30 3090+90x30
      - series: oncecache_engine_duration_seconds_bucket{job="oncecache", instance="a", operation="get", le="0.5"}
        values: 0+100x30 3100+100x30
      - series: oncecache_engine_duration_seconds_bucket{job="oncecache", instance="a", operation="get", le="+Inf"}
        values: 0+100x30 3100+100x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheEngineSlow"}', value: 1 }]

  - name: OncecacheInternalErrors
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_refusals_total{job="oncecache", instance="a", reason="internal"}
        values: 0+0x30 1+1x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheInternalErrors"}', value: 1 }]

  - name: OncecacheOverloaded
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_refusals_total{job="oncecache", instance="a", reason="overloaded"}
        values: 0x10 5x19 10+5x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheOverloaded"}', value: 1 }]

  - name: OncecacheCallersRefused
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_refusals_total{job="oncecache", instance="a", reason="unauthenticated"}
        values: 0+30x30 1020+120x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheCallersRefused"}', value: 1 }]

  - name: OncecacheProtectedEvicted
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_evictions_total{job="oncecache", instance="a", namespace="app", cause="protected"}
        values: 0+0x30 1+1x30
      - series: oncecache_evictions_total{job="oncecache", instance="a", namespace="app", cause="budget"}
        values: 0+500x60
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheProtectedEvicted"}', value: 1 }]

  - name: OncecacheResultsNotStored
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_unstored_total{job="oncecache", instance="a", namespace="app"}
        values: 0+0x30 5+5x30
      - series: oncecache_budget_bytes{job="oncecache", instance="a"}
        values: 1000x60
      - series: oncecache_unstored_total{job="no-budget", namespace="app"}
        values: 0+5x60
      - series: oncecache_budget_bytes{job="no-budget"}
        values: 0x60
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheResultsNotStored"}', value: 1 }]

  - name: OncecacheProducersVanishing
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_takeovers_total{job="oncecache", instance="a", namespace="app"}
        values: 0x20 4x9 6+2x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheProducersVanishing"}', value: 1 }]

  - name: OncecacheLeasesAbandoned
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_refusals_total{job="oncecache", instance="a", reason="leases_abandoned"}
        values: 0+0x30 1+1x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheLeasesAbandoned"}', value: 1 }]

  - name: OncecacheMirrorsBehind
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_mirror_lag_events{job="oncecache", instance="a", namespace="app"}
        values: 600x30 2000x30
      - series: oncecache_mirror_lag_events{job="oncecache", instance="b", namespace="app"}
        values: 600x30 2000x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheMirrorsBehind"}', value: 1 }]

  - name: OncecacheRepeatedResets
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_resets_total{job="oncecache", instance="a", namespace="app"}
        values: 0x10 200x19 201+1x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheRepeatedResets"}', value: 1 }]

  - name: OncecacheProxyDisconnected
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_proxy_coordinator_connected{job="oncecache-proxy", instance="p"}
        values: 1x30 0x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheProxyDisconnected"}', value: 1 }]

  - name: OncecacheProxyUpstreamFailing
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_proxy_upstream_failures_total{job="oncecache-proxy", instance="p"}
        values: 0+2x30 80+20x30
      - series: oncecache_proxy_upstream_requests_total{job="oncecache-proxy", instance="p"}
        values: 0+100x60
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheProxyUpstreamFailing"}', value: 1 }]

  - name: OncecacheProxyPollFailing
    interval: 1m
    input_series:
      - *serving
      - series: oncecache_proxy_fingerprint_polls_total{job="oncecache-proxy", instance="p", outcome="failed"}
        values: 0+1x30 42+12x30
      - series: oncecache_proxy_fingerprint_polls_total{job="oncecache-proxy", instance="p", outcome="unchanged"}
        values: 0+11x30 330+0x30
    promql_expr_test:
      - *quiet
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{ labels: '{alertname="OncecacheProxyPollFailing"}', value: 1 }]
