"""Outputs that are not one smooth function: they stop at a limit, are flat somewhere, or jump."""
