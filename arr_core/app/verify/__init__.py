"""Code that rechecks a result by another method than the one that computed it."""
