"""All that the mathematics sees: arrays, the sampling design, a marker and an assumption."""
