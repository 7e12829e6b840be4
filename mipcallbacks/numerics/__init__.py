"""The numerical layer: units, tightening, and the evidence behind a claim. See docs/numbers.md."""
