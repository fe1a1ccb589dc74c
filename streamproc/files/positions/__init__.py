"""Reads sheets of balances and blotters of trades as position changes."""
