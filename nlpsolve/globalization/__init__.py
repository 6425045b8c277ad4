"""What makes a local method converge from afar: searches, merit, the filter, restoration."""
