rule_files: [turnout-rules.yaml]
evaluation_interval: 1m
tests:
  - name: a canary answers 500, and the node router's counts stay out of it
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="200"}
        values: 0+90x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="500"}
        values: 0+10x30
      - series: turnout_router_info{instance="node", mode="node"}
        values: 1x30
      - series: turnout_requests_total{instance="node", service="shop", version="1.0.3", code="200"}
        values: 0+500x30
    alert_rule_test:
      - {alertname: TurnoutCanaryErrors, eval_time: 3m}
      - alertname: TurnoutCanaryErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, service: shop, version: 1.0.3}
            exp_annotations:
              summary: >-
                shop 1.0.3 fails 10% of its tries, well above the other versions. Lower its
                weight.

  - name: retries hide a canary that refuses every connection
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_upstream_failures_total{instance="edge", service="shop", version="1.0.3", reason="refused"}
        values: 0+100x30
    alert_rule_test:
      - alertname: TurnoutCanaryErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, service: shop, version: 1.0.3}
            exp_annotations:
              summary: >-
                shop 1.0.3 fails 100% of its tries, well above the other versions. Lower its
                weight.

  - name: a last failed try counts once
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="200"}
        values: 0+80x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="504"}
        values: 0+20x30
      - series: turnout_upstream_failures_total{instance="edge", service="shop", version="1.0.3", reason="timeout"}
        values: 0+20x30
      - series: turnout_errors_total{instance="edge", service="shop", version="1.0.3", error="upstream_timeout"}
        values: 0+20x30
    alert_rule_test:
      - alertname: TurnoutCanaryErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, service: shop, version: 1.0.3}
            exp_annotations:
              summary: >-
                shop 1.0.3 fails 20% of its tries, well above the other versions. Lower its
                weight.

  - name: a node router's failure is not the version's
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="200"}
        values: 0+50x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="502"}
        values: 0+50x30
      - series: turnout_upstream_failures_total{instance="edge", service="shop", version="1.0.3", reason="node"}
        values: 0+50x30
      - series: turnout_errors_total{instance="edge", service="shop", version="1.0.3", error="upstream_failed"}
        values: 0+50x30
    alert_rule_test:
      - {alertname: TurnoutCanaryErrors, eval_time: 10m}

  - name: both versions fail alike
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="500"}
        values: 0+100x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="200"}
        values: 0+88x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="500"}
        values: 0+12x30
    alert_rule_test:
      - {alertname: TurnoutCanaryErrors, eval_time: 10m}

  - name: too few requests to tell
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.3", code="500"}
        values: 0+2x30
    alert_rule_test:
      - {alertname: TurnoutCanaryErrors, eval_time: 10m}

  - name: nothing to compare with
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="200"}
        values: 0+900x30
      - series: turnout_requests_total{instance="edge", service="shop", version="1.0.1", code="500"}
        values: 0+900x30
    alert_rule_test:
      - {alertname: TurnoutCanaryErrors, eval_time: 10m}
