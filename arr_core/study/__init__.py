"""The only reader: study files, tables and grid files in, checked tables out."""
