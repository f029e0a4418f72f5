# Illustrative. Every curve, total, unit and "posted" price is invented, in roughly New York's sizes.
# A summer and a winter of area totals, with one retirement and one entry.
format: 1
market: nyiso_icap
title: Illustrative spot price outlook, 2025-26
illustrative: true
month: 2025-07
calendar: current
tables:
  areas: outlook/areas.csv
  supply_changes: outlook/supply_changes.csv
  posted_prices: outlook/posted_prices.csv
