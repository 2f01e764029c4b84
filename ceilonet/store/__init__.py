"""All of ceilonet's SQL. The PostgreSQL database holds the only persistent state."""
