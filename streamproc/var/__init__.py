"""What a book is worth and could lose. Each VaR method has a file in `methods/`."""
