rule_files: [turnout-rules.yaml]
evaluation_interval: 1m
tests:
  - name: a canary gets half of its share
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.1"}
        values: 9x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.1"}
        values: 0+950x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.3"}
        values: 0+50x30
    alert_rule_test:
      - {alertname: TurnoutShareDrift, eval_time: 9m}
      - alertname: TurnoutShareDrift
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, service: shop, version: 1.0.3}
            exp_annotations:
              summary: >-
                The share of shop 1.0.3 is over a quarter away from its weight. Look for instances
                that come and go, or that some edges cannot reach.

  - name: a canary has never had a request
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.1"}
        values: 9x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.1"}
        values: 0+1000x30
    alert_rule_test:
      - alertname: TurnoutShareDrift
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, service: shop, version: 1.0.3}
            exp_annotations:
              summary: >-
                The share of shop 1.0.3 is over a quarter away from its weight. Look for instances
                that come and go, or that some edges cannot reach.

  - name: the shares are near their weights
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.1"}
        values: 9x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.1"}
        values: 0+890x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.3"}
        values: 0+110x30
    alert_rule_test:
      - {alertname: TurnoutShareDrift, eval_time: 15m}

  - name: too few requests to tell
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.1"}
        values: 9x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.1"}
        values: 0+10x30
    alert_rule_test:
      - {alertname: TurnoutShareDrift, eval_time: 15m}

  - name: the other alert gives the cause
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.1"}
        values: 9x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_usable_instances{instance="edge", service="shop", version="1.0.3"}
        values: 0x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.1"}
        values: 0+1000x30
    alert_rule_test:
      - {alertname: TurnoutShareDrift, eval_time: 15m}

  - name: the weights keep changing
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.1"}
        values: 9x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1+1x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.1"}
        values: 0+990x30
      - series: turnout_ratio_requests_total{instance="edge", service="shop", version="1.0.3"}
        values: 0+10x30
    alert_rule_test:
      - {alertname: TurnoutShareDrift, eval_time: 15m}
