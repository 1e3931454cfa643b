"""What stands between any client and a record: access rules, and the put log."""
