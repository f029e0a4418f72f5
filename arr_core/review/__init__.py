"""Reviews of result files as an ISO published them. A review runs like a study of one file."""
