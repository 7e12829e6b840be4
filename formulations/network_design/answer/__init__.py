"""From a method's result to what the user gets: a verified design with its paths, or why there is none."""
