# A monitored cluster on one machine: `make cluster`. Its secrets are in .env, which that writes.
name: streamproc

x-streamproc: &streamproc
  build: ../..
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-worker: &worker
  <<: *streamproc
  command: [worker]
  restart: unless-stopped
  stop_grace_period: 20s
  volumes: ["./risk.toml:/etc/streamproc/risk.toml:ro"]
  depends_on:
    redis: {condition: service_healthy}
    topics: {condition: service_completed_successfully}

x-worker-settings: &worker-settings
  STREAMPROC_CONFIG: /etc/streamproc/risk.toml
  STREAMPROC_KAFKA: kafka:9092
  STREAMPROC_REDIS: redis://redis:6379
  STREAMPROC_REDIS_PASSWORD: ${REDIS_PASSWORD:?run make cluster}
  STREAMPROC_READ_TOKEN: ${STREAMPROC_READ_TOKEN:?run make cluster}
  STREAMPROC_EVENTS_TOKEN: ${STREAMPROC_EVENTS_TOKEN:?run make cluster}
  STREAMPROC_LIMITS_TOKEN: ${STREAMPROC_LIMITS_TOKEN:?run make cluster}
  STREAMPROC_LOG_FORMAT: json

services:
  kafka:
    image: apache/kafka:4.2.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://kafka:9092,CONTROLLER://kafka:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/kafka/9092"]
      interval: 2s
      retries: 60

  redis:
    image: redis:7.4
    restart: unless-stopped
    command:
      - redis-server
      - --port
      - "6379"
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?run make cluster}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run make cluster}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 2s
      retries: 60

  topics:
    <<: *streamproc
    command: [topics, create, --kafka, "kafka:9092", --partitions, "4"]
    healthcheck: {disable: true}
    depends_on:
      kafka: {condition: service_healthy}

  worker-1:
    <<: *worker
    environment:
      <<: *worker-settings
      STREAMPROC_ADVERTISE: http://worker-1:8470
    ports: ["127.0.0.1:8470:8470"]

  worker-2:
    <<: *worker
    environment:
      <<: *worker-settings
      STREAMPROC_ADVERTISE: http://worker-2:8470
    ports: ["127.0.0.1:8471:8470"]

  # Made-up rates and trades. Take it out, and the volumes with it, before real books go in.
  feed:
    <<: *streamproc
    command: [demo-feed, --kafka, "kafka:9092"]
    restart: unless-stopped
    healthcheck: {disable: true}
    depends_on:
      topics: {condition: service_completed_successfully}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/compose.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    secrets: [read_token]
    volumes: ["../prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make cluster}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/risk.json
      PROMETHEUS_URL: http://prometheus:9090
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  read_token: {environment: STREAMPROC_READ_TOKEN}

volumes:
  kafka:
  redis:
  prometheus:
  grafana:
