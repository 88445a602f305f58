# The coordinator's configuration under Compose, Kubernetes and systemd. Paths start from this file's folder.
cacheSize: 1GB

principals:
  app:
    tokenFile: secrets/app-token
    namespace: app
  operator:
    tokenFile: secrets/operator-token
    namespace: app
    admin: true

metrics:
  tokenFile: secrets/scrape-token

# Below the defaults, to fit the memory limits of the containers and of redis.conf.
limits:
  maxInFlightBytes: 512MiB
  maxPinnedBytes: 256MiB
  maxBookkeepingBytes: 256MiB
