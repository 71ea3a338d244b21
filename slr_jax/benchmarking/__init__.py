"""`slr bench`: how fast each model is on each device, and whether the devices agree."""
