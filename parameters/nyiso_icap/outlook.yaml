# Illustrative. Every company, curve, total, unit and "posted" price is invented, in roughly New
# York's sizes. A summer and a winter of area totals, with retirements and an entry, and the bills of
# two LSEs and two suppliers among many.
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
  lse_loads: outlook/lse_loads.csv
  supplier_ucap: outlook/supplier_ucap.csv
  contracts: outlook/contracts.csv
