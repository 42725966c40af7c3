"""What those who validate a prediction model get back."""
