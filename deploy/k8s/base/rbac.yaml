# Only the control plane calls Kubernetes, and only to discover pods.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: controlplane
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: turnout-discovery
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: turnout-discovery
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: turnout-discovery
subjects:
  - kind: ServiceAccount
    name: controlplane
