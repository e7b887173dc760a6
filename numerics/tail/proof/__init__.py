"""A proof, in exact arithmetic, of where the moments of ZHawkes diverge. docs/proof.md has the theorem."""
