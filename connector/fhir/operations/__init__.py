"""What Fractio serves as FHIR: IHE Scheduling's operations, outcomes, and its own description."""
