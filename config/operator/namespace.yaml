apiVersion: v1
kind: Namespace
metadata:
  name: serverfarm-system
  labels: {pod-security.kubernetes.io/enforce: restricted}
