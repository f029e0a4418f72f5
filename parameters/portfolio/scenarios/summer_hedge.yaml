# Illustrative: Harbor Electric doubles one right, and buys another for July and August.
extends: ../study.yaml
title: Illustrative New England FTR portfolios, with a larger summer hedge
changes:
- table: rights
  where: {right: B2}
  scale: {mw: 2}
- table: rights
  add:
  - {right: B3, holder: Harbor Electric, source: Hub, sink: NEMA, hours: off_peak,
     start: 2024-07, end: 2024-08, mw: 60, price: 1500}
