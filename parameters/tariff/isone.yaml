# The dates and seasons of ISO-NE's Market Rule 1, Appendix C. Each value applies from the month
# that it is listed under. To override one, set the key of the same name in your study.
smd_effective_date:
  section: III.C.2.1.2 (the date itself is from outside Appendix C)
  values: {2003-03: 2003-03-01}
excepted_transaction_years:
  section: III.C.2.1.2
  values: {2003-03: 10}
summer_months:
  section: III.C.4.2.2
  values: {2003-03: [6, 7, 8, 9]}
earliest_qualified_upgrade:
  section: III.C.8
  values: {2003-03: 1997-03-01}
