"""What a rule reads from zipline's market at a decision: its assets, signals and closes."""
