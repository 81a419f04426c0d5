"""Ways to cut a slot's rows down: sampling and sketches."""
