"""What users get back: no statistics, and no drawing."""
