{why: 'The model has 400 MW of load at an External Node, as an equivalent of a neighbour does, and one 10 MW reservation there.
    III.C.2.2 models a load equal to the Reserved Capacity, which gives 10/110 of $5,100 = $463.64; the run pays that customer
    for 410 MW, $4,100. The same mismatch in a Load Zone gets a warning, so this must too.', must_flag: Border,
  outcome: runs}
