-- Runs once, on an empty volume. The service owns its database and is no superuser.
\set password `cat /run/secrets/database_password`
CREATE ROLE nextprobe LOGIN PASSWORD :'password';
CREATE DATABASE nextprobe OWNER nextprobe;

-- The image gave the superuser the same password. Now it signs in only inside the container.
ALTER ROLE CURRENT_USER PASSWORD NULL;
