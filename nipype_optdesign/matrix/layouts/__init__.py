"""Which values of a run's matrix are free to be optimised."""
