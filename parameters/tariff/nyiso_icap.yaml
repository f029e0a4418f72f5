# NYISO Services Tariff, Stage 2 ICAP proposal. Each value applies from the month that it is listed
# under. A study overrides one with a key of the same name.
city_deficiency_charge:
  section: 5.14.1(b)
  values: {2003-05: 660}
island_deficiency_charge:
  section: 5.14.1(b)
  values: {2003-05: 555}
other_deficiency_charge:
  section: 5.14.1(b)
  values: {2003-05: 267}
monthly_charge_divisor:
  section: 5.14.1(b)
  values: {2003-05: 12}
external_charge_divisor:
  section: 5.14.2
  values: {2003-05: 6}
last_city_rebate_month:
  section: 5.14.3(b)(i)
  values: {2003-05: 6}
surplus_summers:
  section: 5.14.3(b)
  values: {2003-05: 2}
