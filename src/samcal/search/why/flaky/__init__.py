"""The hunt for a failure that comes only sometimes."""
