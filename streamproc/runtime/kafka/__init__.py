"""Kafka as the shard loop's transport, and Faust as its consumer group."""
