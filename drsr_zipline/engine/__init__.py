"""What this package changes in zipline's engine, and every use of its private parts."""
