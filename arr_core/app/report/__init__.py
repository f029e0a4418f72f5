"""Exhibits, charts, and the HTML, PDF and workbook that hold them. Knows no market."""
