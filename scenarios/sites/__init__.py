"""What a scenario describes: buildings, occupancy, loads and weather."""
