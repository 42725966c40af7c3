"""The interval that a study or a follow-up would have, before its data are there."""
