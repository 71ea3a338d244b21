"""One module a model, named as on the command line: its options, its data preparation and the call to its kernel."""
