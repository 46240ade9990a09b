"""Outside formats: text as people save it, tables, and Dakota's files."""
