format: 1
market: isone
title: Illustrative year from published prices
illustrative: true
month: 2012-07
network:
  buses: buses.csv
  branches: branches.csv
tables:
  generators: generators.csv
  peak_loads: peak_loads.csv
auctions:
- {name: 2012 on-peak, start: 2012-01, end: 2012-12, hours: on_peak, prices: prices.csv, revenue_usd: 2400000}
- {name: 2012 off-peak, start: 2012-01, end: 2012-12, hours: off_peak, prices: prices.csv, revenue_usd: 900000}
