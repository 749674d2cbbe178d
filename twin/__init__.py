"""A co-simulation digital twin for distribution networks joined by soft open points."""
