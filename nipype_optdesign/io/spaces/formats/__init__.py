"""Files of surfaces, labels and light, as plain arrays."""
