"""The runs of a study: their store and table, the budget, and the executors that make them."""
