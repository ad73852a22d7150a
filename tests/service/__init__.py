"""The contract, through HTTP. Each test runs on SQLite and on PostgreSQL."""
