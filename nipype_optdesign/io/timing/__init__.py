"""When events happen, in each program's format."""
