"""Reads a study's YAML, tables and workbooks. No other package opens a study's own files.

A table goes through these modules in turn: `sources` (bytes), `sheets` (rows of text), `layout`
and `headings` (which cell is which), `parsing` and `cell_values` (values), `editor` (the study's
changes) and `input_warnings`. `tables.Reader` drives them, and gathers every problem.
"""
