"""The booking desk: what the pages and the API show of patients and machines, and what they try out."""
