"""One runnable module per figure of the paper, and the study runner that they share."""
