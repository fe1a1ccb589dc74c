"""What the books could lose: VaR, CVaR and the compiled loop that follows them."""
