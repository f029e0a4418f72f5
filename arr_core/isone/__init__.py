"""ISO New England: FTR auctions, and Appendix C of Market Rule 1. One module for each step."""
