"""The answers to a report's questions, as tables and words."""
