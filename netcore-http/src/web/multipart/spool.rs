//! A temporary file that is written and deleted off the loop. It holds no descriptor.

use std::fs::File;
use std::io::{self, Write};
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use netcore::EventLoop;
use netcore::task::{blocking, spawn_local};
use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempPath};

use crate::web::Result;

#[derive(Debug, Default)]
enum State {
    #[default]
    Unmade,
    Made(TempPath),
    Gone,
}

#[derive(Debug, Default)]
pub(super) struct Spool {
    path: PathBuf,
    /// Shared with the pool's jobs, which may outlive the spool.
    state: Arc<Mutex<State>>,
}

impl Spool {
    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Appends to the file, which the first call makes in `folder`.
    pub(super) async fn append(&mut self, folder: &Path, data: Bytes) -> Result<()> {
        let (state, folder) = (self.state.clone(), folder.to_owned());
        let written = blocking(move || {
            let mut state = state.lock();
            if let State::Unmade = *state {
                *state =
                    State::Made(NamedTempFile::with_prefix_in("upload-", folder)?.into_temp_path());
            }
            let State::Made(path) = &*state else { return Err(io::ErrorKind::NotFound.into()) };
            File::options().append(true).open(path)?.write_all(&data)?;
            io::Result::Ok(path.to_path_buf())
        });
        self.path = written.await??;
        Ok(())
    }

    /// Hands the file over, with the duty to delete it.
    pub(super) fn into_file(self) -> Option<TempPath> {
        let state = mem::replace(&mut *self.state.lock(), State::Gone);
        if let State::Made(path) = state { Some(path) } else { None }
    }
}

/// Deletes the file when it is dropped, unless that has been done.
struct Deletion(Arc<Mutex<State>>);

impl Drop for Deletion {
    fn drop(&mut self) {
        *self.0.lock() = State::Gone;
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        if Arc::get_mut(&mut self.state).is_some_and(|own| !matches!(own.get_mut(), State::Made(_)))
        {
            return;
        }
        let here = Deletion(self.state.clone());
        if EventLoop::current().is_some() {
            let pooled = Deletion(self.state.clone());
            let job = blocking(move || drop(pooled));
            // A process may exit as soon as its loops have ended, so a loop that ends before the
            // pool has got to the job does it itself, as it drops this task.
            spawn_local(async move {
                let _ = job.await;
                drop(here);
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use netcore::EventLoopGroup;
    use parking_lot::RwLock;

    use super::*;

    #[test]
    fn a_file_is_gone_when_its_loop_has_ended_though_the_pool_is_busy() {
        let (folder, loops) = (tempfile::tempdir().unwrap(), EventLoopGroup::new(1).unwrap());
        let place = folder.path().to_owned();
        let written = loops.next().spawn(async move {
            let mut spool = Spool::default();
            spool.append(&place, "data".into()).await.ok().map(|()| spool)
        });
        let spool = written.wait().unwrap().unwrap();
        assert_eq!(std::fs::read(spool.path()).unwrap(), b"data");

        static GATE: RwLock<()> = RwLock::new(());
        let _closed = GATE.write();
        (0..256).for_each(|_| drop(blocking(|| drop(GATE.read()))));
        loops.next().spawn(async move { drop(spool) }).wait().unwrap();
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        loops.shutdown_gracefully(Duration::ZERO).wait().unwrap();
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
