"""Saved results, opened and lined up."""
