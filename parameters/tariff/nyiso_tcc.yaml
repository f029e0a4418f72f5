# These values are from Attachment M of NYISO's Open Access Transmission Tariff. Each applies from
# the month that it is listed under. To override one, put a key of the same name in your study.
first_initial_month:
  section: 7.0, 8.3
  values: {2000-08: 2000-05}
least_short_term_share:
  section: "8.4"
  values: {2000-08: 0.65}
sub_auction_months:
  section: "8.4"
  values: {2000-08: [6, 12, 24, 36, 48, 60]}
fewest_stage_1_rounds:
  section: 2.0, 8.4
  values: {2000-08: 4}
quiet_rounds_to_end_stage_2:
  section: "9.1"
  values: {2000-08: 2}
peak_begins_hour:
  section: "8.4"
  values: {2000-08: 7}
peak_ends_hour:
  section: "8.4"
  values: {2000-08: 23}
bid_secrecy_months:
  section: "9.2"
  values: {2000-08: 6}
lbmp_history_periods:
  section: 9.8(i)
  values: {2000-08: 10}
flow_history_periods:
  section: 9.8(ii)
  values: {2000-08: 2}
