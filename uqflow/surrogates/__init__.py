"""Kriging and gradient-enhanced Kriging, as one Bayesian model. Arrays in, arrays out.

Equation numbers throughout are those of de Baar, Dwight and Bijl, "Improvements to
gradient-enhanced Kriging using a Bayesian interpretation" (2014).
"""
