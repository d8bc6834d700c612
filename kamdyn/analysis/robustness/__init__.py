"""How far attractors are from losing a cue, and the audit of a memory."""
