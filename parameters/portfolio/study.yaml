# Illustrative: every holder, award, price and load is invented. The layouts are ISO-NE's.
format: 1
market: portfolio
iso: isone
title: Illustrative New England FTR portfolios
month: 2024-06
illustrative: true
results:
- results
day_ahead:
- day_ahead_2024.zip
tables:
  rights: rights.csv
  arr_payments: arr_payments.csv
  lse_loads: lse_loads.csv
