global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

# One job for each pipeline, as the rules and dashboards group by job. A name that resolves to
# several replicas gives a target for each.
scrape_configs:
  - job_name: ballgrow
    dns_sd_configs:
      - names: [dispatcher, worker, coordinator]
        type: A
        port: 8080
        refresh_interval: 10s
