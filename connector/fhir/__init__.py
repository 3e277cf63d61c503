"""FHIR R4 in and out: a server or a folder becomes a Snapshot, and a Schedule becomes writes."""
