"""Showing a report or a sweep: as text for a terminal, or as an HTML page with charts."""
