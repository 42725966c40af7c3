"""All input handling: formulas, labels and checks in, one immutable record of arrays out."""
