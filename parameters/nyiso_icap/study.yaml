# Illustrative. Every company, resource, load, curve, offer and bid is invented. Any month from
# 2003-05 to 2003-09 can be reported. Price caps bind in New York City all summer, load shifts in
# June, July and August, and an outage leaves the City short in August.
format: 1
market: nyiso_icap
title: Illustrative New York, summer 2003
illustrative: true
month: 2003-08
installed_reserve_margin: 0.18
external_limit_mw: 1500
must_offer: enter
interest_rate: 0.04
tables:
  areas: areas.csv
  districts: districts.csv
  lse_loads: lse_loads.csv
  load_shifts: load_shifts.csv
  resources: resources.csv
  external_areas: external_areas.csv
  udrs: udrs.csv
  bilaterals: bilaterals.csv
  deratings: deratings.csv
  external_failures: external_failures.csv
  post_spot_offers: post_spot_offers.csv
  surplus_forecasts: surplus_forecasts.csv
auctions:
- {name: Summer strip, type: capability_period, month: 2003-05, offers: period_offers.csv, bids: period_bids.csv}
- {name: May monthly, type: monthly, month: 2003-05, held: 2003-04-15, offers: monthly_offers.csv, bids: monthly_bids.csv}
- {name: May spot, type: spot, month: 2003-05, offers: spot_offers.csv}
- {name: June monthly, type: monthly, month: 2003-06, held: 2003-05-15, offers: monthly_offers.csv, bids: monthly_bids.csv}
- {name: June spot, type: spot, month: 2003-06, offers: spot_offers.csv}
- {name: July monthly, type: monthly, month: 2003-07, held: 2003-06-15, offers: monthly_offers.csv, bids: monthly_bids.csv}
- {name: July spot, type: spot, month: 2003-07, offers: spot_offers.csv}
- {name: August monthly, type: monthly, month: 2003-08, held: 2003-07-15, offers: monthly_offers.csv, bids: monthly_bids.csv}
- {name: August spot, type: spot, month: 2003-08, offers: spot_offers.csv}
- {name: September monthly, type: monthly, month: 2003-09, held: 2003-08-15, offers: monthly_offers.csv, bids: monthly_bids.csv}
- {name: September spot, type: spot, month: 2003-09, offers: spot_offers.csv}
