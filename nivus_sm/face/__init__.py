"""The methods of the results classes, by subject: arguments, docstrings and delegation."""
