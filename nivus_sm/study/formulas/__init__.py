"""From a formula's text to a design, for the fitted rows and for new ones."""
