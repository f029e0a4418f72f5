# Illustrative: the Excepted Transaction from Plymouth to Boston ends before the first month settled.
extends: ../study.yaml
title: Illustrative New England, transaction ET1 ended
changes:
- table: excepted_transactions
  where: {transaction: ET1}
  set: {end: 2012-06}
