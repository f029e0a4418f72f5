# The example of Attachment M, section 9.9. The tariff gives no network, so this is one line that
# carries the 100 Residual TCCs and Company F's 50 Grandfathered TCCs, and no more.
format: 1
market: nyiso_tcc
title: The example of section 9.9
month: 2000-05
illustrative: true
network:
  buses: buses.csv
  branches: branches.csv
  contingencies: none
  reference_bus: X
tables:
  holdings: holdings.csv
auctions:
  - name: spring
    type: initial
    sub_auctions:
      - {start: 2000-05, end: 2000-10, share: 1, round_shares: [0.25, 0.25, 0.25, 0.25]}
    bids: bids.csv
    offers: offers.csv
