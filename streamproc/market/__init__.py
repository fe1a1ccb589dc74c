"""What the market says: the calendar, rates, their covariance and past days."""
