"""The methods for splittable routing at convex costs."""
