"""Correlation functions."""

from uqflow.gp.kernels.radial import Gaussian, Kernel, RadialKernel

__all__ = ["Gaussian", "Kernel", "RadialKernel"]
