# Run make-secrets.sh first; see docs/deployment.md. A changed file gets a new name, which rolls the pods that use it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: oncecache

resources:
  - kubernetes/namespace.yaml
  - kubernetes/coordinator.yaml
  - kubernetes/redis.yaml

images:
  # Build deploy/Dockerfile, push it, and name it here.
  - name: oncecache
    newName: registry.example/oncecache
    newTag: 0.1.0

configMapGenerator:
  - name: oncecache
    files: [oncecache.yaml]
  - name: redis
    files: [redis.conf]

secretGenerator:
  - name: tokens
    files: [secrets/app-token, secrets/operator-token, secrets/scrape-token]
  - name: redis-url
    envs: [secrets/redis.env]
  - name: redis-password
    files: [secrets/redis-password.conf]
