# What every pod of the Turnout image has in common. It is merged into each workload.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      # Service links would set variables that could be read as flags.
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: turnout
          envFrom:
            - configMapRef:
                name: turnout
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /var/lib/turnout
      volumes:
        # The copy of the catalog, from which a container restarts while NATS is away.
        - name: data
          emptyDir:
            sizeLimit: 1Gi
