"""How a right is costed, settled, marked and replayed."""
