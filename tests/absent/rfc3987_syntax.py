"""`tests/quick.py` puts this folder first on the path of each process that a test starts."""

raise ImportError("jsonschema would spend a second on this grammar, which no notebook uses")
