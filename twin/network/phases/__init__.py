"""Networks that are solved phase by phase: the circuit in OpenDSS, and our own flow from it."""
