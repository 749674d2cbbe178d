"""OpenDSS feeders: read as data, and outlined as pandapower tables that give each element an id."""
