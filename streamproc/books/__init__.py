"""What the firm holds: exact balances, P&L and the tree of books."""
