"""An ICAP study's keys and tables, and the checks made of them."""
