apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: turnout

resources:
  - ../../base
  - ../../monitoring

# If your Prometheus selects monitors and rules by a label, give it here.
# labels:
#   - pairs:
#       release: kube-prometheus-stack
