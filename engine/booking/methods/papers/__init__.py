"""The searches of published papers, which a clinic may choose in place of the default."""
