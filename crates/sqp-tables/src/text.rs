//! A file as a stream of whole lines: decompressed, decoded, and ending in line feeds.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read, Seek, SeekFrom},
    path::Path,
};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{encoding, quotes::ends_quoted};

type Stream = Box<dyn Read + Send>;

/// Text is parsed in chunks of about this size, which stay in a core's cache.
const CHUNK_BYTES: usize = 256 << 10;
const MAX_LINE_BYTES: usize = 1 << 30;
const MAX_HEAD_BYTES: usize = 256 << 20;
/// A byte range looks this far back for the quote of a cell that it may start in.
const QUOTED_BYTES: u64 = 1 << 20;

pub(crate) struct Text {
    stream: Stream,
    /// Read and not yet handed out.
    pending: Vec<u8>,
    ended: bool,
    /// Where `pending` starts in the file, if the text is the file's own bytes.
    file_offset: Option<u64>,
    /// The encoding that the stream converts from.
    converted: Option<&'static Encoding>,
    /// Those of a table whose quoted cells may hold line breaks.
    delimiters: Option<Vec<u8>>,
    is_whole_file: bool,
}

impl Text {
    /// Opens a file or a pipe, and reads its [head](Self::head).
    pub(crate) fn open(path: &Path, stated: Option<&'static Encoding>) -> io::Result<Self> {
        let mut text = Self::new(Box::new(File::open(path)?), Some(0));
        text.read_more(4096)?;
        text = text.decompressed()?.decoded(stated)?;
        if let Some(kind) = binary_kind(&text.pending) {
            return Err(io::Error::other(format!("this is {kind}")));
        }
        while !text.ended
            && text.pending.len() < 16 << 20
            && memchr::memchr2(b'\n', b'\r', &text.pending).is_none()
        {
            text.read_more(text.pending.len())?;
        }
        // The byte after the last carriage return may be its line feed.
        text.read_more(64 << 10)?;
        if has_lone_returns(&text.pending) {
            text = text.filtered(|stream| {
                Box::new(ReturnsAsFeeds {
                    stream,
                    after_return: false,
                })
            })?;
        }
        while !text.ended && !is_enough(text.head()) {
            text.read_more(text.pending.len().max(64 << 10))?;
        }
        Ok(text)
    }

    fn new(stream: Stream, file_offset: Option<u64>) -> Self {
        Self {
            stream,
            pending: Vec::new(),
            ended: false,
            file_offset,
            converted: None,
            delimiters: None,
            is_whole_file: true,
        }
    }

    /// The first whole lines: enough to tell the format and the layout.
    pub(crate) fn head(&self) -> &[u8] {
        if self.ended {
            return &self.pending;
        }
        &self.pending[..memchr::memrchr(b'\n', &self.pending).map_or(0, |last| last + 1)]
    }

    /// Makes the head longer, unless it is the whole text or as long as it may be.
    pub(crate) fn extend_head(&mut self) -> io::Result<bool> {
        let length = self.pending.len();
        let can_grow = !self.ended && length < MAX_HEAD_BYTES;
        if can_grow {
            self.read_more((3 * length).min(MAX_HEAD_BYTES - length))?;
        }
        Ok(can_grow)
    }

    /// Keeps the lines of a quoted cell together in chunks and ranges.
    pub(crate) fn keep_cells_whole(&mut self, delimiters: Option<Vec<u8>>) {
        self.delimiters = delimiters;
    }

    fn ends_quoted(&self, lines: &[u8], begins_quoted: bool) -> bool {
        let delimiters = self.delimiters.as_ref();
        delimiters.is_some_and(|delimiters| ends_quoted(lines, begins_quoted, delimiters))
    }

    /// Drops the first bytes of the head.
    pub(crate) fn skip(&mut self, bytes: usize) {
        self.pending.drain(..bytes);
        self.file_offset = self.file_offset.map(|offset| offset + bytes as u64);
    }

    /// The rows that start in one of `count` equal byte ranges of what is left of the file.
    pub(crate) fn into_range(self, path: &Path, index: usize, count: usize) -> io::Result<Self> {
        if count == 1 {
            return Ok(self);
        }
        let metadata = std::fs::metadata(path)?;
        let Some(first) = self.file_offset.filter(|_| metadata.is_file()) else {
            return Err(io::Error::other(
                "a compressed file, a pipe, or text in UTF-16, in a stated encoding or with bare carriage returns \
                 cannot be split by byte range: save it as plain text in UTF-8, or as several files",
            ));
        };
        let mut file = BufReader::new(File::open(path)?);
        let length = u128::from(metadata.len().saturating_sub(first));
        let mut boundary = |index: usize| match (length * index as u128 / count as u128) as u64 {
            0 => Ok(first),
            offset => self.next_row(&mut file, first, first + offset),
        };
        let (start, end) = (boundary(index)?, boundary(index + 1)?);
        file.seek(SeekFrom::Start(start))?;
        let stream = Box::new(file.into_inner().take(end.saturating_sub(start)));
        Ok(Self {
            delimiters: self.delimiters,
            is_whole_file: false,
            ..Self::new(stream, None)
        })
    }

    /// Where the first row starts at or after `offset`, in a file whose rows start at `first`.
    fn next_row(&self, file: &mut BufReader<File>, first: u64, offset: u64) -> io::Result<u64> {
        let start = offset.saturating_sub(QUOTED_BYTES).max(first);
        let (mut lines, mut is_quoted) = (vec![0; (offset - 1 - start) as usize], false);
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut lines)?;
        while file.read_until(b'\n', &mut lines)? > 0 {
            is_quoted = self.ends_quoted(&lines, is_quoted);
            if !is_quoted {
                break;
            }
            lines.clear();
        }
        file.stream_position()
    }

    /// The next whole rows; `None` at the end.
    pub(crate) fn next_chunk(&mut self) -> io::Result<Option<Vec<u8>>> {
        self.read_more(CHUNK_BYTES.saturating_sub(self.pending.len()))?;
        let mut searched = memchr::memrchr(b'\n', &self.pending).unwrap_or(self.pending.len());
        let (mut judged, mut is_quoted) = (0, false);
        while !self.ended {
            let Some(at) = memchr::memchr(b'\n', &self.pending[searched..]) else {
                searched = self.pending.len();
                self.read_more(CHUNK_BYTES / 4)?;
                continue;
            };
            searched += at + 1;
            is_quoted = self.ends_quoted(&self.pending[judged..searched], is_quoted);
            judged = searched;
            if !is_quoted {
                let rest = self.pending.split_off(searched);
                return Ok(Some(std::mem::replace(&mut self.pending, rest)));
            }
        }
        // The empty lines that end a file are no rows, not even in a table of one column.
        while self.is_whole_file
            && matches!(
                self.pending[..],
                [.., b'\n', b'\n'] | [.., b'\n', b'\r', b'\n'] | [.., b'\n', b'\r']
            )
        {
            self.pending.pop();
        }
        Ok(Some(std::mem::take(&mut self.pending)).filter(|chunk| !chunk.is_empty()))
    }

    fn read_more(&mut self, bytes: usize) -> io::Result<()> {
        let known = self.pending.len();
        if known > MAX_LINE_BYTES {
            return Err(io::Error::other(
                "a line, a quoted cell, or the text above the first rows is longer than the limit of 1 GiB",
            ));
        }
        if !self.ended {
            self.pending.reserve(bytes);
            self.ended = (&mut self.stream)
                .take(bytes as u64)
                .read_to_end(&mut self.pending)?
                < bytes;
        }
        // The decoder puts this character for what it cannot read.
        let is_damaged = |_: &&Encoding| {
            memchr::memmem::find(
                &self.pending[known.saturating_sub(2)..],
                "\u{fffd}".as_bytes(),
            )
            .is_some()
        };
        match self.converted.filter(is_damaged) {
            Some(encoding) => Err(io::Error::other(format!(
                "the text is damaged, or is not in {}; --encoding names another encoding",
                encoding.name()
            ))),
            None => Ok(()),
        }
    }

    fn filtered(self, filter: impl FnOnce(Stream) -> Stream) -> io::Result<Self> {
        let stream = filter(Box::new(Cursor::new(self.pending).chain(self.stream)));
        let mut text = Self {
            converted: self.converted,
            ..Self::new(stream, None)
        };
        text.read_more(4096)?;
        Ok(text)
    }

    fn decompressed(self) -> io::Result<Self> {
        let (kind, decoder): (_, fn(Stream) -> Stream) = match self.pending[..] {
            [0x1f, 0x8b, ..] => ("gzip", |stream| {
                Box::new(flate2::read::MultiGzDecoder::new(stream))
            }),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => ("bzip2", |stream| {
                Box::new(bzip2::read::MultiBzDecoder::new(stream))
            }),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => ("xz", |stream| {
                Box::new(lzma_rust2::XzReader::new(BufReader::new(stream), true))
            }),
            _ => return Ok(self),
        };
        self.filtered(|stream| {
            Box::new(Decompressing {
                kind,
                stream: decoder(stream),
            })
        })
    }

    fn decoded(mut self, stated: Option<&'static Encoding>) -> io::Result<Self> {
        let (encoding, mark) = encoding::of(&self.pending, stated);
        self.skip(mark);
        if encoding == UTF_8 {
            return Ok(self);
        }
        self.converted = Some(encoding);
        self.filtered(|stream| {
            Box::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .build(stream),
            )
        })
    }
}

/// The lines that are neither empty nor comments.
pub(crate) fn content_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let has_content = |line: &&[u8]| {
        !matches!(
            line.iter().find(|byte| !b" \t\r,;".contains(byte)),
            None | Some(b'#')
        )
    };
    text.split(|&byte| byte == b'\n').filter(has_content)
}

fn is_enough(head: &[u8]) -> bool {
    // The comments and declarations of ARFF may be of any length.
    content_lines(head)
        .filter(|line| !matches!(line.trim_ascii_start(), [b'%' | b'@', ..]))
        .nth(if head.len() < 4 << 20 { 64 } else { 2 })
        .is_some()
}

/// The number of line feeds.
pub(crate) fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Whether lines end in a carriage return alone, as on classic Macs.
fn has_lone_returns(head: &[u8]) -> bool {
    let is_lone = |&at: &usize| !matches!(head.get(at + 1), Some(b'\n' | b'\r') | None);
    memchr::memchr_iter(b'\r', head).filter(is_lone).count() as u64 > count_lines(head)
}

fn binary_kind(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or a spreadsheet; save the table as CSV"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("a spreadsheet; save the table as CSV"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("a zstd file; gzip, bzip2 and xz are read"),
        _ if head.get(257..262) == Some(b"ustar") => Some("a tar archive; unpack it"),
        _ if head.contains(&0) => Some(
            "binary data, UTF-32, or UTF-16 without a byte-order mark, which --encoding utf-16le or utf-16be reads",
        ),
        _ => None,
    }
}

/// Names the compression in a decoder's errors.
struct Decompressing {
    kind: &'static str,
    stream: Stream,
}

impl Read for Decompressing {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.stream.read(out).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("the {} data are damaged or cut short: {error}", self.kind),
            )
        })
    }
}

struct ReturnsAsFeeds {
    stream: Stream,
    after_return: bool,
}

impl Read for ReturnsAsFeeds {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(out)?;
        for byte in &mut out[..length] {
            match (
                std::mem::replace(&mut self.after_return, *byte == b'\r'),
                *byte,
            ) {
                (_, b'\r') => *byte = b'\n',
                (true, b'\n') => *byte = b' ',
                _ => {}
            }
        }
        Ok(length)
    }
}
