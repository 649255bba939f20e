# The Secret that the pods need, and that no kustomization includes. Empty keys stop their start.
# docs/kubernetes.md has a command that makes it with random values.
apiVersion: v1
kind: Secret
metadata:
  name: featherdex-keys
stringData:
  admin: ""
  write: ""
  read: ""
  worker: ""
