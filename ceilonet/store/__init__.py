"""All SQL: PostgreSQL is the only state."""
