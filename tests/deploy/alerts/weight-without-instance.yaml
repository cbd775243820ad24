rule_files: [turnout-rules.yaml]
evaluation_interval: 1m
tests:
  - name: a canary loses its last instance
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_usable_instances{instance="edge", service="shop", version="1.0.3"}
        values: 1x4 0x25
    alert_rule_test:
      - {alertname: TurnoutWeightWithoutInstance, eval_time: 6m}
      - alertname: TurnoutWeightWithoutInstance
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, service: shop, version: 1.0.3}
            exp_annotations:
              summary: >-
                shop 1.0.3 has weight but no usable instance. Check its pods, or take its weight
                away.

  - name: a version without weight needs none
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 0x30
      - series: turnout_ratio_usable_instances{instance="edge", service="shop", version="1.0.3"}
        values: 0x30
    alert_rule_test:
      - {alertname: TurnoutWeightWithoutInstance, eval_time: 10m}

  - name: a node without the version is no fault
    interval: 1m
    input_series:
      - series: turnout_router_info{instance="edge", mode="edge"}
        values: 1x30
      - series: turnout_ratio_weight{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_ratio_usable_instances{instance="edge", service="shop", version="1.0.3"}
        values: 1x30
      - series: turnout_router_info{instance="node", mode="node"}
        values: 1x30
      - series: turnout_ratio_usable_instances{instance="node", service="shop", version="1.0.3"}
        values: 0x30
    alert_rule_test:
      - {alertname: TurnoutWeightWithoutInstance, eval_time: 10m}
