"""From a user's request to an experiment, and the designs that obey it."""
