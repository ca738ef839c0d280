"""The parts that the tabs of Review are made of."""
