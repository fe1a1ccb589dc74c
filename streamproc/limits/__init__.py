"""What the books may risk and lose. Each kind of limit has a file in `kinds/`."""
