"""A rule's part of zipline's account: what it owns, what it earns, and the orders that it sends."""
