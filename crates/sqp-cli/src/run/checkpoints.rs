//! The checkpoint files that the arguments name.

use std::{io, path::Path};

use sqp_algos::{Checkpoint, CheckpointError};

use crate::{args::CheckpointArgs, failure::Failure, output};

impl CheckpointArgs {
    /// The file to resume from.
    pub fn source(&self) -> Option<&Path> {
        self.resume
            .as_ref()?
            .as_deref()
            .or(self.checkpoint.as_deref())
    }

    /// The file to save to.
    pub(super) fn target(&self) -> Option<&Path> {
        self.checkpoint.as_deref().or(self.source())
    }

    pub(super) fn load(&self, is_reporter: bool) -> Result<Option<Checkpoint>, Failure> {
        let path = match (&self.resume, self.source()) {
            (_, Some(path)) => path,
            (Some(_), None) => {
                return Err(Failure::new("--resume needs a FILE, or --checkpoint FILE"));
            }
            (None, None) => return Ok(None),
        };
        match Checkpoint::load(path) {
            // So one command serves a job's first start and every restart.
            Err(CheckpointError::Io(error))
                if error.kind() == io::ErrorKind::NotFound && self.resume == Some(None) =>
            {
                if is_reporter {
                    let path = path.display();
                    output::tell(format_args!(
                        "note: {path} does not exist yet, so the run starts anew"
                    ));
                }
                Ok(None)
            }
            loaded => loaded.map(Some).map_err(|error| Failure::at(path, error)),
        }
    }
}
