//! Keeps a second run off the files of the first.

use std::{
    ffi::OsString,
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use crate::replacement::{WriteError, is_stream, resolve};

/// The sole right to write some files, until it is dropped or the process ends in any way.
///
/// The files themselves are replaced as a run goes, so the lock is on a hidden file beside each.
#[derive(Debug)]
pub struct Claim(Vec<(PathBuf, File)>);

impl Claim {
    /// Fails with [`io::ErrorKind::WouldBlock`] if another run has one of the files.
    pub fn new<'p>(paths: impl IntoIterator<Item = &'p Path>) -> Result<Self, WriteError> {
        let mut claim = Self(Vec::new());
        for path in paths.into_iter().filter(|path| !is_stream(path)) {
            let lock = lock_path(path);
            if claim.0.iter().all(|(held, _)| *held != lock) {
                let file = locked(&lock).map_err(|error| WriteError::new(path, error))?;
                claim.0.push((lock, file));
            }
        }
        Ok(claim)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        for (path, _) in &self.0 {
            let _ = fs::remove_file(path);
        }
    }
}

fn lock_path(path: &Path) -> PathBuf {
    let (path, mut name) = (resolve(path), OsString::from("."));
    name.extend([path.file_name().unwrap_or_default(), ".sqp-lock".as_ref()]);
    path.with_file_name(name)
}

fn locked(path: &Path) -> io::Result<File> {
    loop {
        let file = File::options().create(true).append(true).open(path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                let cause = "another run is writing it";
                return Err(io::Error::new(io::ErrorKind::WouldBlock, cause));
            }
            // Its holder has removed it between our opening and our locking.
            Ok(()) if is_removed(&file)? => {}
            // Some shared file systems have no locks, and must still take a run.
            Ok(()) | Err(TryLockError::Error(_)) => return Ok(file),
        }
    }
}

#[cfg(unix)]
fn is_removed(file: &File) -> io::Result<bool> {
    Ok(std::os::unix::fs::MetadataExt::nlink(&file.metadata()?) == 0)
}

#[cfg(not(unix))]
fn is_removed(_: &File) -> io::Result<bool> {
    Ok(false)
}
