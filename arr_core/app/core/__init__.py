"""The public core: the engine, with DataFrames in and out and no study."""
