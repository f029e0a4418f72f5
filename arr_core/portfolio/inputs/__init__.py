"""A portfolio study's keys and tables, and the readers of award and price files."""
