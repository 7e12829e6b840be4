"""SNDlib's models and its solution format. The network files themselves are read in ``instances``."""
