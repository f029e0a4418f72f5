"""Clearing of point-to-point rights, with the tie and price rules. Knows no tariff."""
