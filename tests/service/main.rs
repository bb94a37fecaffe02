//! The web server in a real service: errors, proxies, a database, and tower.
