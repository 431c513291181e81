//! Constraints written with the coefficients' names, such as `age = 2*dose` or `0 <= a - b <= 1`.

use std::collections::HashMap;

use sqp_core::Bounds;

use crate::{LinearConstraint, cell};

/// Parentheses and signs nest no deeper, so that no text can exhaust the stack.
const MAX_DEPTH: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum Comparison {
    Equal,
    AtMost,
    AtLeast,
}

const COMPARISONS: [(&str, Comparison); 8] = [
    ("==", Comparison::Equal),
    ("<=", Comparison::AtMost),
    (">=", Comparison::AtLeast),
    ("=<", Comparison::AtMost),
    ("=>", Comparison::AtLeast),
    ("=", Comparison::Equal),
    ("≤", Comparison::AtMost),
    ("≥", Comparison::AtLeast),
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Meaning {
    Coefficient(usize),
    /// The reference level of a category.
    Zero,
    Ambiguous,
}

/// The names that constraints may use, besides `x[0]`, `x[1]`, ….
pub(crate) struct Vocabulary {
    names: Vec<String>,
    exact: HashMap<String, Meaning>,
    lowercase: HashMap<String, Meaning>,
    longest: usize,
    coefficient_count: usize,
}

impl Vocabulary {
    pub(crate) fn new(coefficient_count: usize, meanings: Vec<(String, Meaning)>) -> Self {
        let table = |key: fn(&str) -> String| {
            let mut table = HashMap::new();
            for (name, meaning) in &meanings {
                let entry = table
                    .entry(key(name))
                    .and_modify(|known| *known = Meaning::Ambiguous);
                entry.or_insert(*meaning);
            }
            table
        };
        Self {
            exact: table(str::to_owned),
            lowercase: table(str::to_lowercase),
            longest: meanings
                .iter()
                .map(|(name, _)| name.len())
                .max()
                .unwrap_or(0),
            names: meanings.into_iter().map(|(name, _)| name).collect(),
            coefficient_count,
        }
    }

    fn meaning(&self, name: &str) -> Option<Meaning> {
        let position = || name.strip_prefix("x[")?.strip_suffix(']')?.parse().ok();
        let named = self
            .exact
            .get(name)
            .or_else(|| self.lowercase.get(&name.to_lowercase()));
        let positional = || position().filter(|&at| at < self.coefficient_count);
        named
            .copied()
            .or_else(|| positional().map(Meaning::Coefficient))
    }

    /// The longest name that `text` starts with, so that names may hold blanks and operators.
    fn name_at<'t>(&self, text: &'t str) -> Option<&'t str> {
        let ends = (1..=text.len().min(self.longest.max("x[100000000]".len()))).rev();
        let is_whole = |&end: &usize| {
            let is_word_part = |c: char| c.is_alphanumeric() || c == '_';
            text.split_at_checked(end).is_some_and(|(name, rest)| {
                !(name.ends_with(is_word_part) && rest.starts_with(|c| is_word_part(c) || c == '['))
            })
        };
        ends.filter(is_whole)
            .map(|end| &text[..end])
            .find(|name| self.meaning(name).is_some())
    }

    /// Whether a word of `text` starts a name.
    pub(crate) fn occurs_in(&self, text: &str) -> bool {
        let starts_word = |&(at, _): &(usize, char)| !text[..at].ends_with(char::is_alphanumeric);
        text.char_indices()
            .filter(starts_word)
            .any(|(at, _)| self.name_at(&text[at..]).is_some())
    }

    fn unknown(&self, name: &str) -> String {
        let stem = format!("{}[", name.split('[').next().unwrap_or(name).to_lowercase());
        let levels = Vec::from_iter(
            self.names
                .iter()
                .filter(|known| known.to_lowercase().starts_with(&stem))
                .cloned(),
        );
        let advice = match self.names.len() {
            _ if name.eq_ignore_ascii_case("intercept") => "--intercept adds one".into(),
            _ if !levels.is_empty() => format!("that column has {}", cell::listed(&levels)),
            count if count < self.coefficient_count => {
                format!("they are x[0] to x[{}]", self.coefficient_count - 1)
            }
            _ => format!("there are {}", cell::listed(&self.names)),
        };
        format!("no coefficient is named {}; {advice}", cell::quoted(name))
    }
}

/// Σ factor · coefficient + constant.
#[derive(Clone, Default)]
struct Affine {
    terms: Vec<(usize, f64)>,
    constant: f64,
}

impl Affine {
    fn constant(constant: f64) -> Self {
        Self {
            terms: Vec::new(),
            constant,
        }
    }

    fn map(mut self, change: impl Fn(f64) -> f64) -> Self {
        self.terms
            .iter_mut()
            .for_each(|(_, factor)| *factor = change(*factor));
        Self {
            constant: change(self.constant),
            ..self
        }
    }

    fn plus(mut self, sign: f64, other: Self) -> Self {
        let other = other.map(|factor| sign * factor);
        self.terms.extend(other.terms);
        Self {
            constant: self.constant + other.constant,
            ..self
        }
    }
}

/// One constraint for each comparison in `text`, named by its own part of that.
pub(crate) fn parse(text: &str, vocabulary: &Vocabulary) -> Result<Vec<LinearConstraint>, String> {
    let mut parser = Parser {
        rest: text,
        vocabulary,
        depth: 0,
    };
    let (mut start, mut left, mut constraints) = (text, parser.sum()?, Vec::new());
    while let Some(&(_, comparison)) = COMPARISONS.iter().find(|(sign, _)| parser.take(sign)) {
        let (middle, right) = (parser.rest, parser.sum()?);
        let Affine { terms, constant } = left.plus(-1.0, right.clone());
        if !constant.is_finite() {
            return Err("a number in it is not finite".into());
        }
        let side = 0.0 - constant;
        let bounds = match comparison {
            Comparison::Equal => Bounds::new(side, side),
            Comparison::AtMost => Bounds::new(f64::NEG_INFINITY, side),
            Comparison::AtLeast => Bounds::new(side, f64::INFINITY),
        };
        let constraint = LinearConstraint::new(terms, bounds).map_err(|error| error.to_string())?;
        if constraint.terms().is_empty() {
            return Err("it constrains no coefficient; a reference level is always 0, and a name that is a number needs `backticks`".into());
        }
        constraints.push(constraint.with_name(start[..start.len() - parser.rest.len()].trim()));
        (start, left) = (middle, right);
    }
    match parser.rest.trim() {
        "" if !constraints.is_empty() => Ok(constraints),
        rest if rest.starts_with(['<', '>']) => {
            Err("an estimate may lie on its bound, so write <= or >=".into())
        }
        rest if rest.starts_with([',', ';']) => Err(format!(
            "{}; give one constraint at a time, with decimal points",
            parser.expected("its end")
        )),
        _ => Err(parser.expected("+, -, *, /, =, <= or >=")),
    }
}

struct Parser<'a> {
    rest: &'a str,
    vocabulary: &'a Vocabulary,
    depth: usize,
}

impl Parser<'_> {
    fn take(&mut self, sign: &str) -> bool {
        let rest = self.rest.trim_start().strip_prefix(sign);
        rest.inspect(|rest| self.rest = rest).is_some()
    }

    fn take_sign(&mut self) -> Option<f64> {
        let signs = [("+", 1.0), ("-", -1.0), ("\u{2212}", -1.0)];
        signs
            .into_iter()
            .find(|(sign, _)| self.take(sign))
            .map(|(_, value)| value)
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.trim() {
            "" => format!("expected {what} at the end"),
            rest => format!("expected {what} at {}", cell::quoted(rest)),
        }
    }

    fn sum(&mut self) -> Result<Affine, String> {
        let mut sum = self.product()?;
        while let Some(sign) = self.take_sign() {
            sum = sum.plus(sign, self.product()?);
        }
        Ok(sum)
    }

    fn product(&mut self) -> Result<Affine, String> {
        let mut product = self.factor()?;
        loop {
            let is_division = self.take("/");
            let is_implied = product.terms.is_empty()
                && self
                    .rest
                    .trim_start()
                    .starts_with(|c: char| c.is_alphabetic() || "(`".contains(c));
            if !(is_division || is_implied || self.take("*") || self.take("×")) {
                return Ok(product);
            }
            let next = self.factor()?;
            product = match (is_division, product.terms.is_empty(), next.terms.is_empty()) {
                (true, _, true) => product.map(|factor| factor / next.constant),
                (false, _, true) => product.map(|factor| factor * next.constant),
                (false, true, false) => next.map(|factor| factor * product.constant),
                _ => return Err(
                    "it is not linear: coefficients may only be multiplied or divided by numbers"
                        .into(),
                ),
            };
        }
    }

    fn factor(&mut self) -> Result<Affine, String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err("it is nested too deeply".into());
        }
        self.rest = self.rest.trim_start();
        let factor = self.name_or_number().unwrap_or_else(|| self.compound());
        self.depth -= 1;
        factor
    }

    fn name_or_number(&mut self) -> Option<Result<Affine, String>> {
        let is_numeral = self
            .rest
            .starts_with(|c: char| c.is_ascii_digit() || c == '.');
        let number = fast_float2::parse_partial::<f64, _>(self.rest)
            .ok()
            .filter(|_| is_numeral);
        let name = self.vocabulary.name_at(self.rest);
        match (name, number) {
            (Some(name), number) if number.is_none_or(|(_, length)| length < name.len()) => {
                self.rest = &self.rest[name.len()..];
                Some(self.named(name))
            }
            (_, number) => number.map(|(number, length)| {
                self.rest = &self.rest[length..];
                Ok(Affine::constant(number))
            }),
        }
    }

    fn compound(&mut self) -> Result<Affine, String> {
        if let Some(sign) = self.take_sign() {
            return Ok(self.factor()?.map(|factor| sign * factor));
        }
        if self.take("(") {
            let inner = self.sum()?;
            return if self.take(")") {
                Ok(inner)
            } else {
                Err(self.expected(")"))
            };
        }
        if let Some(quote) = ["`", "\"", "'"].into_iter().find(|quote| self.take(quote)) {
            let (name, rest) = self.rest.split_once(quote).ok_or("a quote is not closed")?;
            self.rest = rest;
            return self.named(name);
        }
        match self
            .rest
            .split(|c: char| c.is_whitespace() || "+-*/()<>=≤≥,;".contains(c))
            .next()
        {
            None | Some("") => Err(self.expected("a name or a number")),
            Some(word) => Err(self.vocabulary.unknown(word)),
        }
    }

    fn named(&self, name: &str) -> Result<Affine, String> {
        match self.vocabulary.meaning(name) {
            Some(Meaning::Coefficient(index)) => Ok(Affine {
                terms: vec![(index, 1.0)],
                constant: 0.0,
            }),
            Some(Meaning::Zero) => Ok(Affine::default()),
            Some(Meaning::Ambiguous) => Err(format!(
                "several coefficients are named {}; write x[0], x[1], … for them",
                cell::quoted(name)
            )),
            None => Err(self.vocabulary.unknown(name)),
        }
    }
}
