"""The shard loop: read, apply, commit and publish."""
