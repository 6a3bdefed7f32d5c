"""The figures and numbers of Rodríguez et al., computed from scratch."""
