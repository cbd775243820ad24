# One of each part, small enough for a one-node cluster. Nothing here is redundant.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: turnout

resources:
  - ../../base

replicas:
  - {name: nats, count: 1}
  - {name: controlplane, count: 1}
  - {name: edge, count: 1}
  - {name: objects, count: 1}

configMapGenerator:
  - name: turnout
    behavior: merge
    literals:
      - TURNOUT_NATS=nats://nats-0.nats:4222
  - name: nats
    behavior: merge
    literals:
      - "cluster.conf=# A server on its own."

patches:
  - target:
      kind: HorizontalPodAutoscaler|PodDisruptionBudget
    patch: |
      $patch: delete
      kind: Any
      metadata:
        name: any
  - target:
      kind: Deployment|DaemonSet|StatefulSet
    patch: |
      - {op: replace, path: /spec/template/spec/containers/0/resources/requests/cpu, value: 50m}
  - target:
      kind: StatefulSet
    patch: |
      - {op: replace, path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage, value: 1Gi}
  - target:
      kind: Service
      name: edge
    patch: |
      - {op: replace, path: /spec/type, value: ClusterIP}
      - {op: remove, path: /spec/externalTrafficPolicy}
