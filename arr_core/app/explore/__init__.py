"""What-if work on any market: comparisons, readings, ranges of months, sweeps and the explorer."""
