# Illustrative. The MW of the 21 reducible reservations and the interfaces' names are those of
# Attachment M, Table 1. The network, limits, other holdings, MW-miles, bids and history are invented.
format: 1
market: nyiso_tcc
title: New York TCC auctions
month: 2001-11
illustrative: true
alias_key: illustrative  # a real study keeps its key secret
network:
  buses: buses.csv
  branches: branches.csv
  contingencies: contingencies.csv
  interfaces: interfaces.csv
  interface_limits: interface_limits.csv
  ratings: ratings.csv
  planned_outages: planned_outages.csv
  locations: locations.csv
  reference_bus: Marcy
tables:
  holdings: holdings.csv
  trades: trades.csv
  participants: participants.csv
  operating_study: operating_study.csv
  mw_miles: mw_miles.csv
  lbmp_history: lbmp_history.csv
  flow_history: flow_history.csv
  constraint_history: constraint_history.csv
auctions:
  - name: Transitional
    type: transitional
    start: 1999-11
    end: 2000-04
    held_on: 1999-10-21
    bids: bids.csv
    offers: offers.csv
  - name: Initial 2000
    type: initial
    held_on: 2000-04-03
    sub_auctions:
      - {start: 2000-05, end: 2002-04, share: 0.3, round_shares: [0.25, 0.25, 0.25, 0.25]}
      - {start: 2000-05, end: 2001-04, share: 0.3, round_shares: [0.25, 0.25, 0.25, 0.25]}
      - {start: 2000-05, end: 2000-10, share: 0.4, round_shares: [0.2, 0.2, 0.3, 0.3]}
    bids: bids.csv
    offers: offers.csv
  - name: June 2000
    type: reconfiguration
    start: 2000-06
    end: 2000-06
    held_on: 2000-05-15
    bids: bids.csv
    offers: offers.csv
  - name: July 2000
    type: reconfiguration
    start: 2000-07
    end: 2000-07
    held_on: 2000-06-15
    bids: bids.csv
    offers: offers.csv
  - name: August 2000
    type: reconfiguration
    start: 2000-08
    end: 2000-08
    held_on: 2000-07-15
    bids: bids.csv
    offers: offers.csv
  - name: September 2000
    type: reconfiguration
    start: 2000-09
    end: 2000-09
    held_on: 2000-08-15
    bids: bids.csv
    offers: offers.csv
  - name: October 2000
    type: reconfiguration
    start: 2000-10
    end: 2000-10
    held_on: 2000-09-15
    bids: bids.csv
    offers: offers.csv
  - name: Autumn 2000
    type: autumn
    start: 2000-11
    end: 2001-04
    held_on: 2000-10-02
    peak_and_off_peak: true
    round_shares: [0.25, 0.25, 0.25, 0.25]
    bids: bids.csv
    offers: offers.csv
  - name: November 2000
    type: reconfiguration
    start: 2000-11
    end: 2000-11
    held_on: 2000-10-20
    bids: bids.csv
    offers: offers.csv
  - name: December 2000
    type: reconfiguration
    start: 2000-12
    end: 2000-12
    held_on: 2000-11-15
    bids: bids.csv
    offers: offers.csv
  - name: January 2001
    type: reconfiguration
    start: 2001-01
    end: 2001-01
    held_on: 2000-12-15
    bids: bids.csv
    offers: offers.csv
  - name: February 2001
    type: reconfiguration
    start: 2001-02
    end: 2001-02
    held_on: 2001-01-15
    bids: bids.csv
    offers: offers.csv
  - name: March 2001
    type: reconfiguration
    start: 2001-03
    end: 2001-03
    held_on: 2001-02-15
    bids: bids.csv
    offers: offers.csv
  - name: April 2001
    type: reconfiguration
    start: 2001-04
    end: 2001-04
    held_on: 2001-03-15
    bids: bids.csv
    offers: offers.csv
  - name: End-State 2001
    type: end_state
    start: 2001-05
    end: 2003-04
    held_on: 2001-04-02
    round_shares: [0.2, 0.2, 0.3, 0.3]
    bids: bids.csv
    offers: offers.csv
  - name: Semi-annual 2001
    type: semi_annual
    start: 2001-11
    end: 2002-04
    held_on: 2001-10-01
    round_shares: [0.5, 0.5]
    owners_consent_to_fewer_rounds: true
    bids: bids.csv
    offers: offers.csv
  - name: November 2001
    type: reconfiguration
    start: 2001-11
    end: 2001-11
    held_on: 2001-10-20
    bids: bids.csv
    offers: offers.csv
