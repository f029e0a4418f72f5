"""Checks that reach a result by another route than the one that made it."""
