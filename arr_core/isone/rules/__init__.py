"""Appendix C, one module for each step."""
