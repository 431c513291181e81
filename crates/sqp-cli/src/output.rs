//! Writing that never panics.

use std::{
    fmt::Display,
    io::{self, BufWriter, Write},
    path::Path,
};

use serde::Serialize;
use sqp_record::WriteError;
pub use sqp_record::{check_outputs, is_stream};

use crate::{
    failure::Failure,
    printable::{PrintableJson, printable},
};

/// A line on standard error. If that is closed, there is nowhere left to complain.
pub fn tell(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = write(&mut out).and_then(|()| out.flush());
    written.map_err(|error| Failure::new(format_args!("cannot write to standard output: {error}")))
}

/// One line. JSON has no NaN or infinity, so they become `null`.
pub fn json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(
        &mut *out,
        PrintableJson,
    ))?;
    writeln!(out)
}

pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    Ok(sqp_record::write_file(path, write)?)
}

pub fn unwritable(path: &Path, cause: impl Display) -> Failure {
    WriteError::other(path, cause).into()
}
