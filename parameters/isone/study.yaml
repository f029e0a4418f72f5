# Illustrative. The network, capacities, loads, bids and companies are invented. Only the twelve
# LSEs with NEMA Contracts, and their entitlements, are from the tariff (Appendix C's own Exhibit 1).
# Their sinks, end dates and transfers are invented. Any month from 2012-07 to 2013-06 can be settled.
format: 1
market: isone
title: Illustrative New England
illustrative: true
month: 2012-07
network:
  buses: buses.csv
  branches: branches.csv
  contingencies: contingencies.csv
  interfaces: interfaces.csv
  interface_limits: interface_limits.csv
  locations: locations.csv
  planned_outages: planned_outages.csv
  ratings: ratings.csv
  loads: loads.csv
  reference_bus: Millbury
nema_zone: NEMA
tables:
  generators: generators.csv
  peak_loads: peak_loads.csv
  excepted_transactions: excepted_transactions.csv
  elections: elections.csv
  through_or_out: through_or_out.csv
  nema_contracts: nema_contracts.csv
  upgrades: upgrades.csv
  holdings: holdings.csv
auctions:
- {name: 2012 round 1 on-peak, start: 2012-01, end: 2012-12, hours: on_peak, capacity_share: 0.25, bids: annual_bids.csv}
- {name: 2012 round 1 off-peak, start: 2012-01, end: 2012-12, hours: off_peak, capacity_share: 0.25, bids: annual_bids.csv}
- {name: 2012 round 2 on-peak, start: 2012-01, end: 2012-12, hours: on_peak, capacity_share: 0.5, bids: annual_bids.csv}
- {name: 2012 round 2 off-peak, start: 2012-01, end: 2012-12, hours: off_peak, capacity_share: 0.5, bids: annual_bids.csv}
- {name: 2013 round 1 on-peak, start: 2013-01, end: 2013-12, hours: on_peak, capacity_share: 0.25, bids: annual_bids.csv}
- {name: 2013 round 1 off-peak, start: 2013-01, end: 2013-12, hours: off_peak, capacity_share: 0.25, bids: annual_bids.csv}
- {name: 2013 round 2 on-peak, start: 2013-01, end: 2013-12, hours: on_peak, capacity_share: 0.5, bids: annual_bids.csv}
- {name: 2013 round 2 off-peak, start: 2013-01, end: 2013-12, hours: off_peak, capacity_share: 0.5, bids: annual_bids.csv}
- {name: Jul 2012 on-peak, start: 2012-07, end: 2012-07, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Jul 2012 off-peak, start: 2012-07, end: 2012-07, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Aug 2012 on-peak, start: 2012-08, end: 2012-08, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Aug 2012 off-peak, start: 2012-08, end: 2012-08, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Sep 2012 on-peak, start: 2012-09, end: 2012-09, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Sep 2012 off-peak, start: 2012-09, end: 2012-09, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Oct 2012 on-peak, start: 2012-10, end: 2012-10, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Oct 2012 off-peak, start: 2012-10, end: 2012-10, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Nov 2012 on-peak, start: 2012-11, end: 2012-11, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Nov 2012 off-peak, start: 2012-11, end: 2012-11, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Dec 2012 on-peak, start: 2012-12, end: 2012-12, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Dec 2012 off-peak, start: 2012-12, end: 2012-12, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Jan 2013 on-peak, start: 2013-01, end: 2013-01, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Jan 2013 off-peak, start: 2013-01, end: 2013-01, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Feb 2013 on-peak, start: 2013-02, end: 2013-02, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Feb 2013 off-peak, start: 2013-02, end: 2013-02, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Mar 2013 on-peak, start: 2013-03, end: 2013-03, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Mar 2013 off-peak, start: 2013-03, end: 2013-03, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Apr 2013 on-peak, start: 2013-04, end: 2013-04, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Apr 2013 off-peak, start: 2013-04, end: 2013-04, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: May 2013 on-peak, start: 2013-05, end: 2013-05, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: May 2013 off-peak, start: 2013-05, end: 2013-05, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Jun 2013 on-peak, start: 2013-06, end: 2013-06, hours: on_peak, capacity_share: 0.95, bids: monthly_bids.csv}
- {name: Jun 2013 off-peak, start: 2013-06, end: 2013-06, hours: off_peak, capacity_share: 0.95, bids: monthly_bids.csv}
