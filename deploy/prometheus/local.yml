# prometheus.yml for one machine, as in docs/tutorial.md: fixed addresses, and shorter intervals.
global:
  scrape_interval: 1s
  evaluation_interval: 1s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:19093"]

scrape_configs:
  - job_name: ballgrow
    static_configs:
      - targets: ["127.0.0.1:8080"]
