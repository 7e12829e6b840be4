"""What the problems that route demands at convex costs share."""
