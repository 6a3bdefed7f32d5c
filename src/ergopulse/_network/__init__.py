"""Every problem in plain numbers: parts, sums of products of operators on them, and controls."""
