"""FHIR's JSON, codes and extensions, and the model as resources."""
