"""All that is kept in Redis: shards' state, their records, and the inputs of `serve`."""
