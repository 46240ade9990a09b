"""How is each output distributed? Its moments, quantiles and threshold probabilities."""
