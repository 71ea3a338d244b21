"""The `slr` command: parse, call the public API, print. Commands import what they need when they run."""
