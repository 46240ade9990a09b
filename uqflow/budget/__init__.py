"""What runs cost, how many are left, and in which batches they are planned."""
