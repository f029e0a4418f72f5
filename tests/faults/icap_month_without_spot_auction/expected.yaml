{why: 'The study has spot auctions for June and July and none for August. August clears with no offers, so A is billed 1,000
    MW x $267 / 12 per kW = $22,250,000 (5.14.1(b)) against $2,750,000 in July. Nothing says that the auction is missing.',
  must_flag: spot auction, outcome: runs}
