"""Pictures of solutions. Only ``panel`` can be imported without Matplotlib."""
