"""What a book can hold. Each kind of instrument has a file in `kinds/`."""
