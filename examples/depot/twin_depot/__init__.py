"""An electric-vehicle depot and a rule that charges it."""
