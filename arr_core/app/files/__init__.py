"""YAML, tables and workbooks in: the only reader of a study's own files."""
