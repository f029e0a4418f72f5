"""What-if work on any market: comparisons, sweeps and the explorer."""
