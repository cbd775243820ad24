apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: turnout

resources:
  - pod-monitor.yaml
  - alerts.yaml

configMapGenerator:
  - name: turnout-dashboard
    files:
      - turnout.json=dashboard.json
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"  # what Grafana's sidecar looks for
