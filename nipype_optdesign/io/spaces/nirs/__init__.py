"""fNIRS channels. Only `formats.snirf` and `haemoglobin` need MNE, and only when called."""
