"""The steps by which position changes are vetted and booked."""
