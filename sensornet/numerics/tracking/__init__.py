"""A target in the plane: how it moves, and what a recording of it says of its sensors."""
