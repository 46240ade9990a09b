"""Finding a model's parameters, and choosing between models.

Every fit minimises the deviance of a `Candidate` with the one `optimiser`. A named method has one
candidate, with flat priors (`maximum_likelihood`). "auto" has many, with informative priors
(`posterior_mode`), and `selection` weighs them.
"""
