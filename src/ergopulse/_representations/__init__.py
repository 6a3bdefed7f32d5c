"""Every model as a real linear system, with the maps from its state to the battery's."""
