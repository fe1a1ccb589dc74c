"""What the firm holds: exact positions, their P&L, and the record of what has been booked."""
