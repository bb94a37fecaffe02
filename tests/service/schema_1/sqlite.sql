-- A database as `todos` leaves it at schema 1. Never change this file.
CREATE TABLE _sqlx_migrations (
    version BIGINT PRIMARY KEY,
    description TEXT NOT NULL,
    installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
    success BOOLEAN NOT NULL,
    checksum BLOB NOT NULL,
    execution_time BIGINT NOT NULL
);
INSERT INTO _sqlx_migrations (version, description, success, execution_time, checksum)
VALUES (1, 'todos', 1, 0, X'd57e0a11ddbc8a921477e3b2c4a44fa3aefa5e7c9cc9aaf5252ec65eb180d23494a791484252e8ea550b35b1497643f8');
CREATE TABLE todos (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    title TEXT NOT NULL,
    done INTEGER NOT NULL CHECK (done IN (0, 1))
);
INSERT INTO todos (title, done) VALUES ('café', 1), ('tea', 0), ('gone', 0);
DELETE FROM todos WHERE id = 3;
