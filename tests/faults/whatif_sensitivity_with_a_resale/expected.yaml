why: A holds exactly its 1,000 MW and offers 100 of them at $4. With 100 MW more supply the resale does not all clear, so
  A keeps it (5.14.1(b), as the method page reads it) and the price is 5 x (1,200 - 1,100) / 200 = $2.50. A run with those
  100 MW gives $2.50; the sensitivity says $4.00.
figures:
- table: price_sensitivity
  where: {change_mw: 100.0}
  sum: price
  is: 2.5
