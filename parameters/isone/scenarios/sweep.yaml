# Illustrative: two months, at two levels of load and two NEMA import limits.
format: 1
title: Reading's ARR revenue under load growth and a tighter NEMA import limit
study: ../study.yaml
holder: Reading
months: {start: 2012-12, end: 2013-01}
vary:
- name: Load
  change: {scale_load: $value}
  values: [1, 1.03]
- name: NEMA import limit
  change: {table: interfaces, where: {interface: NEMA import}, set: {limit_mw: $value}}
  values: [2800, 2900]
