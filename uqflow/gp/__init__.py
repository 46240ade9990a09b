"""One Gaussian process at given hyperparameters, in scaled units. No choices are made here.

Equation numbers throughout uqflow are those of de Baar, Dwight and Bijl, "Improvements to
gradient-enhanced Kriging using a Bayesian interpretation" (2014). There are n samples, d inputs,
N_c observations (values and derivatives), q terms of the trend, and m points to predict at.
"""
