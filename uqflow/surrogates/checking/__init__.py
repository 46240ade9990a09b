"""Cross-validation: how well a model predicts samples that none of its choices has seen."""
