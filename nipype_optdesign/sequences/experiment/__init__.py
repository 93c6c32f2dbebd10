"""From a user's request to each subject's design."""
