"""Writing zipline bundles, keeping a record of them, and running on them."""
