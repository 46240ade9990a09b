"""Statistics of a surrogate, with their intervals. Nothing here knows a run or a model class."""
