"""Measurements against peer libraries. Run each from the checkout: python -m benchmarks.NAME."""
