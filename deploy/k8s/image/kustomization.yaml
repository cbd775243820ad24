# The image that you built and pushed. Every overlay and the example take its name from here.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  - name: turnout
    newName: localhost/turnout
    newTag: 0.1.0
