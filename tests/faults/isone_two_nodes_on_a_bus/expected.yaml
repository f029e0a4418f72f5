why: 'The only generator is at the node Birch, published at $0; the unused node Alder on the same bus is at $8. III.C.6 Step
  1 takes the price of the ARR''s own origin Node: 100 MW x $10 and 100 MW x $30, so Eastco has 1/4 of $4,000. The run takes
  Alder''s price because its name sorts first; renaming it Cedar gives $1,000.'
figures:
- table: settlement
  where: {holder: Eastco}
  sum: amount_usd
  is: 1000
may_refuse: Alder
outcome: runs
