"""Pure planning: no I/O, no calendar clock, no FHIR."""
