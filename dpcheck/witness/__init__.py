"""What `violated` rests on: an event, and bounds on its two probabilities."""
