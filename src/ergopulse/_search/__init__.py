"""From a problem to a pulse: the method, the cutoffs and the duration."""
