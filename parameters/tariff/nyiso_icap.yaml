# NYISO Services Tariff, Stage 2 ICAP proposal. Each value applies from the month that it is listed
# under. A study overrides one with a key of the same name.
# The three deficiency charges are in $/kW of ICAP.
city_deficiency_charge:
  section: 5.14.1(b)
  values: {2003-05: 660}
island_deficiency_charge:
  section: 5.14.1(b)
  values: {2003-05: 555}
other_deficiency_charge:
  section: 5.14.1(b)
  values: {2003-05: 267}
# A month of deficiency costs the charge divided by this.
monthly_charge_divisor:
  section: 5.14.1(b)
  values: {2003-05: 12}
# The same for an external supplier that fails to deliver for a whole month.
external_charge_divisor:
  section: 5.14.2
  values: {2003-05: 6}
# The last month of a Capability Period in which New York City's charges are rebated.
last_city_rebate_month:
  section: 5.14.3(b)(i)
  values: {2003-05: 6}
# A Locality's rebates end after this many summers in a row with a surplus forecast.
surplus_summers:
  section: 5.14.3(b)
  values: {2003-05: 2}
