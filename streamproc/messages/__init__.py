"""All that crosses the wire: events, commands and requests in, and records out."""
