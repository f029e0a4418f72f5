"""A TCC study's keys and tables, and how they are read and checked."""
