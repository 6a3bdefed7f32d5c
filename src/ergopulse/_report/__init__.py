"""From a pulse to its figures, its comparisons and its warnings."""
