"""One module for each step of sections 5.10 to 5.15, and the readings."""
