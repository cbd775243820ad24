# Not a ServiceMonitor, whose own `service` label would displace Turnout's.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: turnout
spec:
  selector:
    matchLabels:
      app.kubernetes.io/part-of: turnout
  podMetricsEndpoints:
    - port: admin
      interval: 15s
      honorLabels: true  # nor may a `version` or `node` that Prometheus adds to all targets
