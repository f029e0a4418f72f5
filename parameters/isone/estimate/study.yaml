# Illustrative. The awards, capacities, loads and companies are invented. With no network, the run
# is an estimate. Any month from 2024-01 to 2024-07 has all of its monthly auctions.
format: 1
market: isone
title: Illustrative estimate from award files
illustrative: true
month: 2024-04
results: ../../portfolio/results
tables:
  generators: generators.csv
  peak_loads: peak_loads.csv
