"""Around the core: files in, runs, documents, verification and scenarios."""
