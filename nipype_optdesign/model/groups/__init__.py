"""Linear models over subjects and sessions, shared by the LRMGLM and the second level."""
