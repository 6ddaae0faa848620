"""Checks of what users pass: numbers, values by ticker, functions and dates."""
