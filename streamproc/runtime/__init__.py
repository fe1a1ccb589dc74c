"""The engine in service: the shard loop, Redis, Kafka and metrics."""
