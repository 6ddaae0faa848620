"""What each section of a report finds."""
