apiVersion: v1
kind: Namespace
metadata:
  name: oncecache
  labels:
    pod-security.kubernetes.io/enforce: restricted
