//! The queries, which are the same for SQLite and PostgreSQL.

use sqlx::any::AnyArguments;
use sqlx::query::QueryAs;
use sqlx::{Any, AnyPool, Result, query_as};

#[derive(serde::Serialize)]
pub struct Todo {
    pub id: i64,
    title: String,
    done: bool,
}

#[derive(Clone)]
pub struct Store(pub AnyPool);

impl Store {
    pub async fn add(&self, title: String, done: bool) -> Result<Todo> {
        let sql = "INSERT INTO todos (title, done) VALUES ($1, $2) RETURNING id, title, done";
        let mut added = self.run(query_as(sql).bind(title).bind(i64::from(done))).await?;
        added.pop().ok_or(sqlx::Error::RowNotFound)
    }

    pub async fn page(&self, after: i64, limit: usize) -> Result<Vec<Todo>> {
        let sql = "SELECT id, title, done FROM todos WHERE id > $1 ORDER BY id LIMIT $2";
        self.run(query_as(sql).bind(after).bind(limit as i64)).await
    }

    pub async fn get(&self, id: i64) -> Result<Option<Todo>> {
        let sql = "SELECT id, title, done FROM todos WHERE id = $1";
        Ok(self.run(query_as(sql).bind(id)).await?.pop())
    }

    pub async fn change(
        &self,
        id: i64,
        title: Option<String>,
        done: Option<bool>,
    ) -> Result<Option<Todo>> {
        let sql = "UPDATE todos SET title = COALESCE($2, title), done = COALESCE($3, done) \
                   WHERE id = $1 RETURNING id, title, done";
        Ok(self.run(query_as(sql).bind(id).bind(title).bind(done.map(i64::from))).await?.pop())
    }

    pub async fn remove(&self, id: i64) -> Result<Option<Todo>> {
        let sql = "DELETE FROM todos WHERE id = $1 RETURNING id, title, done";
        Ok(self.run(query_as(sql).bind(id)).await?.pop())
    }

    /// A statement is committed only at its end. `fetch_one` returns at the first row, before that.
    async fn run(
        &self,
        query: QueryAs<'_, Any, (i64, String, i64), AnyArguments>,
    ) -> Result<Vec<Todo>> {
        let rows = query.fetch_all(&self.0).await?.into_iter();
        Ok(rows.map(|(id, title, done)| Todo { id, title, done: done != 0 }).collect())
    }
}

/// Whether the database is away or overloaded, so that a later try may well work.
pub fn is_outage(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(_) | sqlx::Error::PoolTimedOut => true,
        sqlx::Error::Database(error) => match error.code().as_deref() {
            // SQLite: locked by another program, or out of space.
            Some("5" | "13") => true,
            // PostgreSQL's classes: the connection, resources, and a shutdown or a start.
            Some(code) => code.len() == 5 && ["08", "53", "57"].contains(&&code[..2]),
            None => false,
        },
        _ => false,
    }
}
