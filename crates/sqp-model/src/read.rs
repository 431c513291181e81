//! Reading a model from a file of either format.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::{UTF_8, WINDOWS_1252};

use crate::{Model, ModelError, limits::MAX_FILE_BYTES, nl, sif};

impl Model {
    /// Reads an AMPL `.nl` file or a `.SIF` file, by its extension in any letter case.
    ///
    /// `parameters` sets a SIF file's `$-PARAMETER` values. Names for an `.nl` model come from the
    /// `.col` and `.row` files beside it, if there are any.
    pub fn read(path: impl AsRef<Path>, parameters: &[(&str, f64)]) -> Result<Self, ModelError> {
        let path = path.as_ref();
        let mut model = read_by_extension(path, parameters).map_err(|error| error.in_file(path))?;
        model.path = Some(path.into());
        Ok(model)
    }

    /// Reads the contents of a SIF file, with new values for any of its `$-PARAMETER` cards.
    pub fn from_sif(contents: &str, parameters: &[(&str, f64)]) -> Result<Self, ModelError> {
        sif::parse(&decode(contents.as_bytes()), parameters)
    }

    /// Reads the contents of an `.nl` file, text or binary.
    pub fn from_nl(contents: &[u8]) -> Result<Self, ModelError> {
        nl::parse(contents, nl::Names::default())
    }
}

fn read_by_extension(path: &Path, parameters: &[(&str, f64)]) -> Result<Model, ModelError> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    match (extension.to_str(), parameters) {
        (Some("sif"), _) => sif::parse(&decode(&read_bytes(path)?), parameters),
        (Some("nl"), []) => {
            let names = nl::Names {
                variables: read_names(path, "col")?,
                constraints: read_names(path, "row")?,
            };
            nl::parse(&read_bytes(path)?, names)
        }
        (Some("nl"), [(name, _), ..]) => Err(ModelError::new(format!(
            "an .nl file has no parameters, so {name} cannot be set"
        ))),
        _ => Err(ModelError::new(
            "the name of a model file must end in .nl or .SIF",
        )),
    }
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, ModelError> {
    let read = || {
        let file = File::open(path)?;
        let stated = file.metadata()?.len();
        let mut bytes = Vec::new();
        if stated <= MAX_FILE_BYTES {
            bytes.try_reserve_exact(stated as usize)?;
            // A pipe states no length.
            file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
        }
        if stated.max(bytes.len() as u64) > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 30;
            return Err(io::Error::other(format!("it is over {limit} GiB long")));
        }
        Ok(bytes)
    };
    read().map_err(|error| ModelError::new(format!("cannot read the file: {error}")).in_file(path))
}

/// The lines of the file beside `model` with this extension; none if it is absent.
fn read_names(model: &Path, extension: &str) -> Result<Vec<Option<Box<str>>>, ModelError> {
    let spellings = [extension, &extension.to_ascii_uppercase()].map(|e| model.with_extension(e));
    let Some(path) = spellings.iter().find(|path| path.is_file()) else {
        return Ok(Vec::new());
    };
    let bytes = read_bytes(path)?;
    let name = |line: &str| (!line.is_empty()).then(|| line.into());
    let text = decode(&bytes);
    let lines = text.trim_end().lines();
    Ok(lines.map(str::trim).map(name).collect())
}

/// Text without its byte-order mark, from UTF-8, from UTF-16 with a mark, or else from Windows-1252.
///
/// Both formats are ASCII apart from names and comments, so no guess changes a number. Line ends
/// that are all bare carriage returns become line feeds.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let text = match UTF_8.decode(bytes) {
        (text, _, false) => text,
        _ => WINDOWS_1252.decode(bytes).0,
    };
    if text.contains('\n') {
        text
    } else {
        text.replace('\r', "\n").into()
    }
}
