# Illustrative: a further 500 MW retire in New York City from July.
extends: ../outlook.yaml
title: Illustrative spot price outlook, 500 MW less in the City
changes:
- table: supply_changes
  add:
  - {name: Narrows steam, area: NYC, mw: -500, start: 2025-07}
