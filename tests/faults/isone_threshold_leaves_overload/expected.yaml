{why: 'With a 5% threshold, the 300 MW ARR puts 300/31 = 9.68 MW on a 5 MW line and is not cut. III.C.3.2 3(i) needs a feasible
    set, so the overload must be cut or named. Stage 2 gives no warning, and the feasibility check then fails.', must_flag: Weak,
  outcome: runs}
