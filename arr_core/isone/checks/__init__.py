"""Independent checks of an ISO-NE run, from its inputs and result tables."""
