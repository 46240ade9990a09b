"""What a study hands on: the HTML report, and the tables and models beside it."""
