"""The figures of a state, each with its co-state, and the goal that a method climbs."""
