"""What comes from a prediction model: arrays, risks, losses and learners."""
