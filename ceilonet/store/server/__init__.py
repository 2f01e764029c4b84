"""The PostgreSQL server, the connections to it, and its schema."""
