# Two coordinators on one Redis, with Prometheus and Grafana. Run make-secrets.sh first; see docs/deployment.md.
name: oncecache

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-coordinator: &coordinator
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  mem_limit: 2g
  env_file: [./secrets/redis.env]
  environment:
    ONCECACHE_CONFIG: /etc/oncecache/oncecache.yaml
  volumes:
    - ./oncecache.yaml:/etc/oncecache/oncecache.yaml:ro
  secrets:
    - { source: app-token, target: /etc/oncecache/secrets/app-token }
    - { source: operator-token, target: /etc/oncecache/secrets/operator-token }
    - { source: scrape-token, target: /etc/oncecache/secrets/scrape-token }
  networks: [default, store]
  depends_on:
    redis:
      condition: service_healthy

services:
  coordinator-1:
    <<: *coordinator
    ports: ["127.0.0.1:7777:7777"]

  coordinator-2:
    <<: *coordinator
    ports: ["127.0.0.1:7778:7777"]

  redis:
    <<: *confined
    image: redis:7.2-bookworm
    user: "999:999"
    read_only: true
    mem_limit: 3g
    working_dir: /etc/redis
    command: [redis-server, /etc/redis/redis.conf]
    volumes:
      - ./redis.conf:/etc/redis/redis.conf:ro
    secrets:
      - { source: redis-password, target: /etc/redis/secrets/redis-password.conf }
    networks: [store]
    healthcheck:
      # A demand for the password shows that it is up.
      test: [CMD-SHELL, "redis-cli ping 2>&1 | grep -q NOAUTH"]
      interval: 2s
      retries: 15

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    read_only: true
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./monitoring/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    secrets:
      - { source: scrape-token, target: /etc/secrets/scrape-token }

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/oncecache.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./monitoring/grafana-datasource.yaml:/etc/grafana/provisioning/datasources/oncecache.yaml:ro
      - ./monitoring/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/oncecache.yaml:ro
      - ./monitoring/dashboard.json:/etc/grafana/dashboards/oncecache.json:ro
      - grafana:/var/lib/grafana
    secrets:
      - { source: grafana-password, target: /run/secrets/grafana-password }

networks:
  default: {}
  store:
    internal: true

volumes:
  prometheus: {}
  grafana: {}

secrets:
  app-token: { file: ./secrets/app-token }
  operator-token: { file: ./secrets/operator-token }
  scrape-token: { file: ./secrets/scrape-token }
  grafana-password: { file: ./secrets/grafana-password }
  redis-password: { file: ./secrets/redis-password.conf }
