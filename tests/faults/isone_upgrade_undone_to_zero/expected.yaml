why: One of two like lines went from 100 to 300 MW and is derated to 150 MW in March, so the year sells 300 MW x $10. Without
  the upgrade the pair still carries 200 MW (old rating), 150 MW (line open) or 100 MW (derated pro rata), so the rise is
  at most $2,000 and July's 31/366 at most $169.40 (III.C.8). The run leaves the line closed at a 0 MW limit, which blocks
  its neighbour too, and gives the sponsor all $3,000.
figures:
- table: settlement
  where: {holder: Sponsor}
  sum: amount_usd
  at_most: 169.4
may_refuse: Uprated
outcome: runs
