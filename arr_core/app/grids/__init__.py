"""Network models in: tables, RAW, MATPOWER, .con, .mon and .sub."""
