"""Reads network models: tables, PSS/E RAW and MATPOWER files, and .con, .mon and .sub files."""
