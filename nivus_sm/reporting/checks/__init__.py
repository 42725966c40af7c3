"""The words for what the checks found: warnings, refusals and the rows of a diagnosis."""
