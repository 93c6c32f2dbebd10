"""Where the responses differ, at a known error rate."""
