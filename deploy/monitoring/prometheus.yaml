global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  # One job for the coordinators of one Redis: the dashboard and the alerts take each shared value once for each job.
  - job_name: oncecache
    authorization:
      credentials_file: ../secrets/scrape-token
    static_configs:
      - targets: ["coordinator-1:7777", "coordinator-2:7777"]
