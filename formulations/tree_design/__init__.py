"""Tree network design: feed every node from a source, over a spanning arborescence."""
