# Kafka and Redis are yours to run: see docs/kafka.md and docs/redis.md. Tokens and passwords go in
# the secret `streamproc`, which is not kept here: see docs/operating.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamproc-settings
data:
  STREAMPROC_KAFKA: kafka:9092
  STREAMPROC_REDIS: redis://redis:6379
  STREAMPROC_CONFIG: /etc/streamproc/risk.toml
  STREAMPROC_LOG_FORMAT: json
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamproc-risk
data:
  risk.toml: |
    reporting_currency = "EUR"

    [model]
    # Read at the first start only. See docs/files.md#keeping-the-ecbs-history-current.
    history = "ecb"

    [defaults]
    var = 100_000
