"""What the user sees while uqflow works: progress, tables, and errors without a traceback."""
