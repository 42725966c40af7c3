"""What a user may assume of the unverified: one class for each assumption."""
