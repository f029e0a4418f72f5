"""The grid, its shift factors and the simultaneous feasibility test. Knows no market."""
