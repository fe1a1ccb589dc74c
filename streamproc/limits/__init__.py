"""What the books may lose: thresholds, the loss cascade and trading state."""
