apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# An overlay cannot build on a folder that contains it, so the manifests are one level down.
resources:
  - base
