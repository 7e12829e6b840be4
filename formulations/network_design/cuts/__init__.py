"""The separators that only network design has. Cutsets, partitions and metric rows come from the toolkit."""
