"""Simulating and optimising a problem: ties representations, goals and methods together."""
