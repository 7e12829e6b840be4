"""Splittable routing at convex costs."""
