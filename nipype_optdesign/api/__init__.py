"""The Python calls: read, run an engine, write. The package's root exports them."""
