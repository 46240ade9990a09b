"""Running a solver many times: executors, the run store, and the budget."""
