"""The two masters, with the flows projected out or kept, and the choice between them."""
