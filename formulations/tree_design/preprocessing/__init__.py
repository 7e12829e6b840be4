"""Making the problem smaller and better scaled before a master is built."""
