why: The Capability Period Auction is at least 30 days before 1 June, and before the Monthly Auction of 14 May (5.13.2). New
  qualified on 20 May, so it sells nothing there. With no date the auction is taken as held on 31 May, and pays it 100 MW
  x $4 per kW. G sells 1,000 MW at the reference price of $5.
figures:
- table: settlement
  where: {holder: H}
  sum: amount_usd
  is: 0
- table: settlement
  where: {holder: G}
  sum: amount_usd
  is: 5000000
may_refuse: held
outcome: runs
