//! The encoding that a user states.

use encoding_rs::{Encoding, UTF_8};

use crate::{DataError, cell};

pub(crate) fn named(name: &str) -> Result<&'static Encoding, DataError> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
        DataError::new(format!(
            "there is no encoding {}; --encoding takes the web's names, such as windows-1251, iso-8859-2, shift_jis, gbk, big5, euc-kr and utf-16le",
            cell::quoted(name)
        ))
    })
}

/// Whether it reads ASCII as it is, and so can serve the other files of the same user.
pub(crate) fn is_code_page(encoding: &'static Encoding) -> bool {
    encoding.is_ascii_compatible() && encoding != UTF_8
}

/// The encoding of a file that begins with `head`, and the length of its byte-order mark.
pub(crate) fn of(head: &[u8], stated: Option<&'static Encoding>) -> (&'static Encoding, usize) {
    // A code page also serves later files, which may have been saved in UTF-8.
    let stated = stated.filter(|&stated| !(is_code_page(stated) && is_plainly_utf_8(head)));
    Encoding::for_bom(head).unwrap_or((stated.unwrap_or(UTF_8), 0))
}

/// Whether `head` is UTF-8, perhaps cut within a character, and more than ASCII.
fn is_plainly_utf_8(head: &[u8]) -> bool {
    match str::from_utf8(head) {
        Ok(text) => !text.is_ascii(),
        Err(error) => error.error_len().is_none() && !head[..error.valid_up_to()].is_ascii(),
    }
}
