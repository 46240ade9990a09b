"""From a surrogate to the answer: statistics, sensitivities, a verdict, and the next points."""
