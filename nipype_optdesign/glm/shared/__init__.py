"""The first level in which a location's conditions and runs share one learned HRF."""
