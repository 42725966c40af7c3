"""The results classes: arguments and delegation, with no mathematics."""
