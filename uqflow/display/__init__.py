"""An answer as data, and how it looks at the terminal and in a notebook."""
