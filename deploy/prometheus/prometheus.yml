# Scrapes a serve, demo or worker on this machine: prometheus --config.file=prometheus.yml
global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [rules.yml]
scrape_configs:
  - job_name: streamproc
    # If tokens are set, add `authorization` with a `credentials_file`, as compose.yml has.
    static_configs:
      - targets: ["127.0.0.1:8470"]
