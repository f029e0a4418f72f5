"""ISO-NE's ARR Award Summary: recomputed from its own columns, and set beside a run."""
