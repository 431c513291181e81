//! Writing that never leaves half a file.

use std::{
    fmt::Display,
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

/// A file that cannot be written.
#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot write {}: {cause}", path.display())]
pub struct WriteError {
    path: PathBuf,
    kind: io::ErrorKind,
    cause: String,
}

impl WriteError {
    pub(crate) fn new(path: &Path, error: io::Error) -> Self {
        Self {
            kind: error.kind(),
            ..Self::other(path, error)
        }
    }

    /// For any cause.
    pub fn other(path: &Path, cause: impl Display) -> Self {
        Self {
            path: path.into(),
            kind: io::ErrorKind::Other,
            cause: cause.to_string(),
        }
    }
}

impl From<WriteError> for io::Error {
    fn from(error: WriteError) -> Self {
        Self::new(error.kind, error)
    }
}

/// Writes a file that replaces the older one only once all of it is on the disk.
pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), WriteError> {
    let written = Replacement::create(path).and_then(|mut file| {
        write(&mut file)?;
        file.commit()
    });
    written.map_err(|error| WriteError::new(path, error))
}

/// Refuses, before any work is done, an output that cannot be written or would destroy a file
/// that the same run uses.
pub fn check_outputs(outputs: &[&Path], inputs: &[&Path]) -> Result<(), WriteError> {
    let mut taken = Vec::from_iter(inputs.iter().map(|path| resolve(path)));
    for &path in outputs {
        if path.is_dir() {
            return Err(WriteError::other(path, "it is a folder"));
        }
        if is_stream(path) {
            continue;
        }
        if taken.contains(&resolve(path)) {
            return Err(WriteError::other(
                path,
                "the run uses this file for something else",
            ));
        }
        taken.push(resolve(path));
        refuse_read_only(path).map_err(|error| WriteError::new(path, error))?;
        // One that a killed run left behind may be needed to resume.
        let partial = partial_path(path);
        if !partial.exists() {
            let probe = File::create(&partial).and_then(|_| fs::remove_file(&partial));
            probe.map_err(|error| WriteError::new(path, error))?;
        }
    }
    Ok(())
}

/// Renaming over a file asks only its folder, so the file's own protection is honoured here.
fn refuse_read_only(path: &Path) -> io::Result<()> {
    match fs::metadata(path) {
        Ok(older) if older.permissions().readonly() => Err(io::Error::other("it is read-only")),
        Ok(_) => File::options().append(true).open(path).map(drop),
        Err(_) => Ok(()),
    }
}

/// Opening `/dev/stdout` anew would give a second position in its file, and what was written at
/// one would be overwritten from the other. A copy of the descriptor shares the position.
fn open_stream(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    {
        use std::os::{fd::AsFd, unix::fs::MetadataExt};
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        let wanted = identity(fs::metadata(path)?);
        for descriptor in [io::stdout().as_fd(), io::stderr().as_fd()] {
            let file = File::from(descriptor.try_clone_to_owned()?);
            if identity(file.metadata()?) == wanted {
                return Ok(file);
            }
        }
    }
    File::options().append(true).open(path)
}

/// Follows links, also where only the folder exists yet.
pub fn resolve(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = std::path::absolute(path)
            .ok()?
            .parent()?
            .canonicalize()
            .ok()?;
        Some(folder.join(path.file_name()?))
    };
    (path.canonicalize().ok())
        .or_else(in_folder)
        .unwrap_or_else(|| path.into())
}

/// A device, a pipe or an open descriptor, which must be written to and not replaced.
pub fn is_stream(path: &Path) -> bool {
    let descriptors = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
    let is_descriptor = |path: &Path| descriptors.iter().any(|name| path.starts_with(name));
    is_descriptor(path)
        || fs::read_link(path).is_ok_and(|target| is_descriptor(&target))
        || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

/// The name is fixed, so kills leave one stray file at most, and the next run takes it over.
pub fn partial_path(path: &Path) -> PathBuf {
    resolve(path).with_added_extension("partial")
}

/// A file that takes the place of an older one only once all of it is on the disk.
pub struct Replacement {
    file: BufWriter<File>,
    /// From and to; `None` for a stream, and once it is done.
    rename: Option<(PathBuf, PathBuf)>,
}

impl Replacement {
    pub fn create(path: &Path) -> io::Result<Self> {
        let rename = (!is_stream(path)).then(|| (partial_path(path), resolve(path)));
        let file = match &rename {
            Some((partial, _)) => refuse_read_only(path).and_then(|()| File::create(partial))?,
            None => open_stream(path)?,
        };
        if let (Some(_), Ok(older)) = (&rename, fs::metadata(path)) {
            // Some file systems have no permissions to keep.
            let _ = file.set_permissions(older.permissions());
        }
        let file = BufWriter::new(file);
        Ok(Self { file, rename })
    }

    pub fn commit(mut self) -> io::Result<()> {
        self.file.flush()?;
        if let Some((partial, target)) = &self.rename {
            self.file.get_ref().sync_all()?;
            fs::rename(partial, target)?;
        }
        self.rename = None;
        Ok(())
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if let Some((partial, _)) = &self.rename {
            let _ = fs::remove_file(partial);
        }
    }
}
