# For deploy/compose. To send alerts on, add an `alerting` section that names your Alertmanager.
global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [rules.yml]
scrape_configs:
  - job_name: streamproc
    authorization:
      # It may hold several tokens between commas: see docs/operating.md#replacing-a-token.
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["worker-1:8470", "worker-2:8470"]
