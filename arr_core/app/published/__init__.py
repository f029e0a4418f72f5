"""Auction results as the ISOs publish them, read for reviews and portfolios alike."""
