-- A database as `todos` leaves it at schema 1. Never change this file.
CREATE TABLE _sqlx_migrations (
    version BIGINT PRIMARY KEY,
    description TEXT NOT NULL,
    installed_on TIMESTAMPTZ NOT NULL DEFAULT now(),
    success BOOLEAN NOT NULL,
    checksum BYTEA NOT NULL,
    execution_time BIGINT NOT NULL
);
INSERT INTO _sqlx_migrations (version, description, success, execution_time, checksum)
VALUES (1, 'todos', true, 0, '\x3f7837cf4679fa7e303af84516f357899f9370a2dbec4293aa8b9a5264f0e97b1753cf98444c538a77cc6d5c11dc6be6');
CREATE TABLE todos (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    title TEXT NOT NULL,
    done BIGINT NOT NULL CHECK (done IN (0, 1))
);
INSERT INTO todos (title, done) VALUES ('café', 1), ('tea', 0), ('gone', 0);
DELETE FROM todos WHERE id = 3;
