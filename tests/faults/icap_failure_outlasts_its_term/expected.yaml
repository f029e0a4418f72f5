why: An import certified to September 2004 last delivered on 28 September, and no next delivery is recorded. It is deficient
  until it delivers or that term ends, whichever is first (5.14.2). A new contract in 2005 is not charged for it.
  G sells 1,000 MW at 5 x (1,200 - 1,100) / 200 = $2.50.
figures:
- table: settlement
  where: {holder: X}
  sum: amount_usd
  is: 0
- table: settlement
  where: {holder: G}
  sum: amount_usd
  is: 2500000
