apiVersion: 1
providers:
  - name: oncecache
    type: file
    options:
      path: /etc/grafana/dashboards
