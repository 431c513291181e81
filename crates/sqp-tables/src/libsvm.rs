//! Lines of the form `LABEL [qid:N] INDEX:VALUE … [# comment]`.

use crate::{
    Dataset, cell,
    piece::{Piece, Rules},
    place::Place,
};

/// Parses whole lines, up to the first that is wrong. Indices stay as they are written.
pub(crate) fn parse(mut text: &[u8], rules: Rules) -> Piece {
    let mut parser = Parser {
        rules,
        ..Parser::default()
    };
    while !text.is_empty() {
        let end = memchr::memchr(b'\n', text).unwrap_or(text.len());
        parser.line += 1;
        if let Err(cause) = parser.parse_line(&text[..end]) {
            parser.piece.tally.fault = Some((Place::line(parser.line), cause));
            break;
        }
        text = text.get(end + 1..).unwrap_or_default();
    }
    parser.piece.tally.end = Place::line(parser.line);
    parser.piece
}

#[derive(Default)]
struct Parser {
    piece: Piece,
    rules: Rules,
    line: u64,
    lacks_a_value: bool,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Parser {
    fn parse_line(&mut self, line: &[u8]) -> Result<(), String> {
        let (mut label, mut rest) = split_token(skip_spaces(line));
        if label.is_empty() {
            return Ok(());
        }
        if label.contains(&b':') && self.rules.label_is_optional {
            (label, rest) = (&[], line);
        } else if label.contains(&b':') {
            return Err(format!(
                "the line starts with {}, not with a label",
                quoted(label)
            ));
        }
        loop {
            rest = skip_spaces(rest);
            if matches!(rest, [] | [b'#', ..]) {
                break;
            }
            if let Some((index, value, after)) = parse_pair(rest) {
                self.indices.push(index);
                self.values.push(value);
                rest = after;
            } else {
                let token;
                (token, rest) = split_token(rest);
                self.parse_unusual(token)?;
            }
        }
        if std::mem::take(&mut self.lacks_a_value) || self.rules.skips(label) {
            self.indices.clear();
            self.values.clear();
            self.piece.skip(|rows| &mut rows.missing);
            return Ok(());
        }
        self.piece.push_label(label, self.rules, || self.line)?;
        self.finish_row()
    }

    /// Takes a query id or a pair that the quick path does not, or says what is wrong.
    #[cold]
    fn parse_unusual(&mut self, token: &[u8]) -> Result<(), String> {
        let token = cell::text(token);
        let Some((index, value)) = token.split_once(':') else {
            return Err(format!(
                "expected INDEX:VALUE, found {}",
                cell::quoted(&token)
            ));
        };
        if index == "qid" && value.parse::<i128>().is_ok() {
            return Ok(());
        }
        let digits = index.strip_prefix('+').unwrap_or(index);
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(format!(
                "the index of {} is not a whole number of 0 or more",
                cell::quoted(&token)
            ));
        }
        let limit = Dataset::MAX_FEATURES;
        let Some(index) = digits
            .parse::<u32>()
            .ok()
            .filter(|&index| index as usize <= limit)
        else {
            return Err(format!(
                "the index of {} is above the limit of {limit}",
                cell::quoted(&token)
            ));
        };
        match cell::number(value) {
            Some(number) if number.is_finite() && !value.contains(',') => {
                self.indices.push(index);
                self.values.push(number);
                Ok(())
            }
            _ if cell::is_absent(value) && self.rules.skips_missing => {
                self.lacks_a_value = true;
                Ok(())
            }
            _ => Err(format!(
                "the value at index {index} {}{}",
                cell::why_not_a_number(value),
                if cell::is_absent(value) {
                    cell::SKIPPING_HELPS
                } else {
                    ""
                }
            )),
        }
    }

    fn finish_row(&mut self) -> Result<(), String> {
        if !self.indices.is_sorted_by(|a, b| a < b) {
            self.sort_row()?;
        }
        let tally = &mut self.piece.tally;
        if self.indices.first() == Some(&0) {
            tally.zero_index.get_or_insert(Place::line(self.line));
        }
        if let Some(&last) = self.indices.last() {
            tally.note_index(Place::line(self.line), last);
        }
        self.piece
            .push_features(&mut self.indices, &mut self.values);
        Ok(())
    }

    fn sort_row(&mut self) -> Result<(), String> {
        let mut pairs: Vec<(u32, f64)> =
            self.indices.drain(..).zip(self.values.drain(..)).collect();
        pairs.sort_unstable_by_key(|&(index, _)| index);
        if let Some(twice) = pairs.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("index {} is repeated", twice[0].0));
        }
        self.indices.extend(pairs.iter().map(|pair| pair.0));
        self.values.extend(pairs.iter().map(|pair| pair.1));
        Ok(())
    }
}

/// The usual pair, and the text after it: at most eight digits, a colon and a finite number.
#[inline(always)]
fn parse_pair(text: &[u8]) -> Option<(u32, f64, &[u8])> {
    let (index, text) = parse_index(text)?;
    let (value, rest) = match text {
        [digit @ b'0'..=b'9', rest @ ..] if ends_token(rest) => (f64::from(digit - b'0'), rest),
        _ => {
            let (value, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
            (value, &text[length..])
        }
    };
    (value.is_finite() && ends_token(rest)).then_some((index, value, rest))
}

/// One to eight digits and a colon; gives the text after the colon.
#[inline(always)]
fn parse_index(text: &[u8]) -> Option<(u32, &[u8])> {
    let mut index = 0;
    for (length, &byte) in text.iter().take(9).enumerate() {
        match byte {
            b'0'..=b'9' => index = 10 * index + u32::from(byte - b'0'),
            b':' if length > 0 => return Some((index, &text[length + 1..])),
            _ => break,
        }
    }
    None
}

#[inline(always)]
fn is_space(byte: u8) -> bool {
    // 0x1a is the end-of-file mark of DOS.
    matches!(byte, b' ' | b'\t' | b'\r' | 0x0c | 0x1a)
}

#[inline(always)]
fn ends_token(rest: &[u8]) -> bool {
    rest.first()
        .is_none_or(|&byte| is_space(byte) || byte == b'#')
}

#[inline(always)]
fn skip_spaces(mut text: &[u8]) -> &[u8] {
    while let [first, rest @ ..] = text
        && is_space(*first)
    {
        text = rest;
    }
    text
}

#[inline]
fn split_token(text: &[u8]) -> (&[u8], &[u8]) {
    let end = text.iter().position(|&byte| is_space(byte) || byte == b'#');
    text.split_at(end.unwrap_or(text.len()))
}

fn quoted(token: &[u8]) -> String {
    cell::quoted(&cell::text(token))
}
