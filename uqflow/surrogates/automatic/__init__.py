"""`method="auto"`: a handful of candidate models, each fitted under priors, then averaged."""
