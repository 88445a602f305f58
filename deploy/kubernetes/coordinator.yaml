apiVersion: apps/v1
kind: Deployment
metadata:
  name: oncecache
spec:
  # More than one needs Redis: coordinators on the memory engine know nothing of each other.
  replicas: 2
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: oncecache }
  template:
    metadata:
      labels: { app.kubernetes.io/name: oncecache }
    spec:
      automountServiceAccountToken: false
      # Kubernetes would add variables that start with ONCECACHE_.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: oncecache }
      containers:
        - name: coordinator
          image: oncecache
          env:
            - { name: ONCECACHE_CONFIG, value: /etc/oncecache/oncecache.yaml }
          envFrom:
            - secretRef: { name: redis-url }
          ports:
            - { name: api, containerPort: 7777 }
          startupProbe:
            httpGet: { path: /healthz, port: api }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: api }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: api }
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # The pod leaves the Service first, so that clients do not reconnect to it as it stops.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/oncecache, readOnly: true }
      volumes:
        - name: config
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: oncecache }
              - secret:
                  name: tokens
                  items:
                    - { key: app-token, path: secrets/app-token }
                    - { key: operator-token, path: secrets/operator-token }
                    - { key: scrape-token, path: secrets/scrape-token }
---
apiVersion: v1
kind: Service
metadata:
  name: oncecache
spec:
  selector: { app.kubernetes.io/name: oncecache }
  ports:
    # HTTP/1.1 and HTTP/2 share the port, so a mesh has to pass it on as it is.
    - { name: api, port: 7777, targetPort: api, appProtocol: tcp }
---
# For Prometheus, which has to reach each pod, and most of all one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: oncecache-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: oncecache }
  ports:
    - { name: api, port: 7777, targetPort: api, appProtocol: tcp }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: oncecache
spec:
  maxUnavailable: 1
  # Without Redis no pod is ready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: oncecache }
