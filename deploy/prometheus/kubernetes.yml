# For a Prometheus in the namespace of deploy/kubernetes, with the secret `streamproc` mounted.
global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [rules.yml]
scrape_configs:
  - job_name: streamproc
    authorization:
      # It may hold several tokens between commas: see docs/operating.md#replacing-a-token.
      credentials_file: /run/secrets/streamproc/STREAMPROC_READ_TOKEN
    dns_sd_configs:
      - {names: [streamproc-workers], type: A, port: 8470, refresh_interval: 10s}
