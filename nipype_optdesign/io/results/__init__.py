"""Our own stored formats. Each has a version, and none holds a pickle."""
