//! Opening the database, and bringing its schema up to date.

use std::time::Duration;

use netcore::Error;
use netcore::task::timeout;
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{AnyConnection, AnyPool, Connection, SqlStr};

/// A name and its SQL, numbered from 1. A database keeps the checksum of each that it has had, so
/// a change of the schema is a new file here, and never an edit.
type Migrations = &'static [(&'static str, &'static str)];

const SQLITE: Migrations = &[("todos", include_str!("migrations/sqlite/0001_todos.sql"))];
const POSTGRES: Migrations = &[("todos", include_str!("migrations/postgres/0001_todos.sql"))];

pub async fn open(mut url: String) -> netcore::Result<AnyPool> {
    sqlx::any::install_default_drivers();
    let (options, migrations) = match url.split_once(':') {
        Some(("sqlite", _)) => {
            if !url.contains("mode=") {
                url += if url.contains('?') { "&mode=rwc" } else { "?mode=rwc" };
            }
            // SQLite has one writer at a time, and a database in memory ends with its connection.
            let one =
                AnyPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
            (one.acquire_timeout(Duration::from_secs(8)), SQLITE)
        }
        Some(("postgres" | "postgresql", _)) => {
            (AnyPoolOptions::new().acquire_timeout(Duration::from_secs(2)), POSTGRES)
        }
        _ => return Err(Error::other("--database must start with sqlite:// or postgres://")),
    };
    let failed = |cause: String| Error::other(format!("cannot open the database: {cause}"));
    let opened = timeout(Duration::from_secs(30), connect(&url, options, migrations)).await;
    opened.map_err(|late| failed(late.to_string()))?.map_err(|error| match error {
        MigrateError::VersionMissing(schema) => {
            failed(format!("a newer program has brought it to schema {schema}"))
        }
        MigrateError::Execute(cause) => failed(cause.to_string()),
        other => failed(other.to_string()),
    })
}

async fn connect(
    url: &str,
    options: AnyPoolOptions,
    migrations: Migrations,
) -> Result<AnyPool, MigrateError> {
    // A pool would try again and again, and then report only that its time ran out.
    AnyConnection::connect(url).await?.close().await?;
    let pool = options.connect(url).await?;
    let mut connection = pool.acquire().await?;
    let setting = match connection.backend_name() {
        "SQLite" => "PRAGMA journal_mode = WAL",
        _ => "SET client_min_messages = warning",
    };
    sqlx::raw_sql(setting).execute(&mut *connection).await?;
    let numbered = migrations.iter().zip(1..).map(|(&(name, sql), number)| {
        Migration::new(number, name.into(), MigrationType::Simple, SqlStr::from_static(sql), false)
    });
    Migrator::with_migrations(numbered.collect()).run(&mut *connection).await?;
    Ok(pool)
}
