"""The steps of standard preprocessing. `api.preprocess` joins them."""
