"""A problem as arrays, the methods that solve it, and the proof of their answer."""
