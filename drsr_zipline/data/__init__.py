"""A user's data: `reading` price files into `prices`, storing them as `bundles`, and reading `holdings`."""
