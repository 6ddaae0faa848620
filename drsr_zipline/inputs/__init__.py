"""The reading and checking of what users pass: numbers, values by ticker, functions and dates.

Every other layer uses these functions, and most of them run in every solve. Where one takes a `name`, that is
what its error messages call the argument, such as "Bounds upper".
"""
