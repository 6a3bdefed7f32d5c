"""The optimisers. They see a linear system, a goal and the limits on the pulse."""
