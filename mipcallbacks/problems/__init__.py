"""What all problems have in common for users and the command line: solutions, and loading from a file."""
