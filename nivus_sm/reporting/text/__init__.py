"""Words, and tables in which labels stay text."""
