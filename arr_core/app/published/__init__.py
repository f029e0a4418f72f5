"""Readers of the auction results that the ISOs publish. Several markets share them."""
