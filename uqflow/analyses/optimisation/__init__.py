"""Which design to build: robust, reliability-based and plain constrained optimisation."""
