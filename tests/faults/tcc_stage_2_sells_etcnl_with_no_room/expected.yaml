why: 200 MW of ETCNL fill two 100 MW lines, one of them out in July. Stage 1 rightly sells 100 MW. Those 100 MW are fixed
  in Stage 2 and fill the remaining line (9.7), so the owner's offer of the other 100 MW makes no room and the Stage 2 bid
  wins nothing.
figures:
- table: awards
  where: {bid: c}
  sum: awarded_mw
  is: 0
- table: settlement
  where: {holder: TO}
  sum: amount_usd
  is: 1000
may_refuse: '8.1'
outcome: runs
