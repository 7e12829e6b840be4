"""The ways to run plugins against a master. Tolerances, schedules, limits and history live here, once."""
