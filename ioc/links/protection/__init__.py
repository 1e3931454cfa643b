"""What stops a wrong move: see docs/protection.md."""
