"""Everything that touches the world: FHIR, files, the run store, the web and the command line."""
