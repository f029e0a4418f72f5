"""The rules of Attachment M, in the order in which a run applies them.

`opening` reduces the reservations (`reduction`) and allocates the Residual TCCs (`residual`).
`auctions` then makes each of the `trades` and holds each round of the `schedule`. A round binds its
`offers` to holdings, finds the `room` that each has, tests `credit`, and goes to `clearing`.
`settlement`, `holdings` and `postings` work from the results.

A "line" in these modules is a line on sale: an offer, or a release of ETCNL or Residual TCCs.
A "lot" is one holder's part of one holding on one path.
"""
