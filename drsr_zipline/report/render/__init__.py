"""Findings as pages, charts and text."""
