"""What users are handed: labelled results, summaries and plots."""
