# hello-world in two versions. Its route and ratios are in catalog.yaml, for Turnout's API.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: hello-world

resources:
  - namespace.yaml
  - stable.yaml
  - canary.yaml

components:
  - ../image

patches:
  - path: pod.yaml
    target:
      kind: Deployment
