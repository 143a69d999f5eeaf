"""Linear SPICE netlists: their text, their parts, and the state space that those make."""
