"""Live records, and the channels that name their fields. No protocol is known here."""
