# Today's four areas and calendar. The reference prices, highest prices and zero crossings in
# four_areas/areas.csv are for 2023-24 and are UNVERIFIED: a third party transcribed them from NYISO
# postings, and they have not been checked against those. Everything else is invented. The
# deficiency charges are still those of the 2003 text.
format: 1
market: nyiso_icap
title: Illustrative four areas, with unverified 2023-24 Demand Curves
illustrative: true
month: 2023-07
calendar: current
tables:
  areas: four_areas/areas.csv
  lse_loads: four_areas/lse_loads.csv
  resources: four_areas/resources.csv
  bilaterals: four_areas/bilaterals.csv
  deratings: four_areas/deratings.csv
auctions:
- {name: Summer strip, type: capability_period, month: 2023-05, offers: four_areas/period_offers.csv, bids: four_areas/period_bids.csv}
- {name: May spot, type: spot, month: 2023-05, offers: four_areas/spot_offers.csv}
- {name: June spot, type: spot, month: 2023-06, offers: four_areas/spot_offers.csv}
- {name: July spot, type: spot, month: 2023-07, offers: four_areas/spot_offers.csv}
- {name: August spot, type: spot, month: 2023-08, offers: four_areas/spot_offers.csv}
- {name: September spot, type: spot, month: 2023-09, offers: four_areas/spot_offers.csv}
- {name: October spot, type: spot, month: 2023-10, offers: four_areas/spot_offers.csv}
