"""The pre-trade check: whether a book and its ancestors can take a trade, and how much of it."""
