"""Finished runs: in the store, as arrays, and as they are read from a table or told by a user."""
