//! The options of an AMPL solver: `name=value`, `name = value` or `name value`.
//!
//! Each caller has its own way with a command line. JuMP passes `method="exact-al"` with the quotes.
//! Pyomo passes `trace=my run.csv` with none. AMPL's own solvers take `tol=1e-8 max_iter=100` in one
//! argument. So a quoted value ends at its closing quote, and any other at the next keyword.

use clap::Parser;
use sqp_algos::Method;

use super::ipopt::{self, Wishes};
use crate::{args::RunArgs, failure::Failure, summary::field};

/// Keywords that stand for the flag of the same name. Any other is an option of the method.
const FLAGS: [(&str, &str); 14] = [
    (
        "method",
        "the algorithm; `sqp list` names them and their options, which are keywords too",
    ),
    ("tol", "the tolerance"),
    ("seed", "the seed"),
    ("max_iter", "the most iterations"),
    ("max_samples", "the most evaluations"),
    ("maxfev", "the most evaluations of the objective's value"),
    ("time_limit", "the most seconds"),
    ("threads", "the number of threads"),
    ("output", "a file for the JSON result"),
    ("trace", "a CSV file for the iterations"),
    ("plot", "an SVG file for their plot"),
    ("checkpoint", "a file for the run's state"),
    ("checkpoint_interval", "the seconds between two saves"),
    ("resume", "a checkpoint to continue from"),
];

/// The keywords whose value names a file, and so may hold any word.
const FILES: [&str; 7] = [
    "output",
    "trace",
    "plot",
    "checkpoint",
    "resume",
    "output_file",
    "option_file_name",
];
const VERBOSITY: &str = "outlev";
/// Asks for the .sol file, which is always written.
const WANT_SOL: &str = "wantsol";

/// A keyword and its value.
pub type Pair = (String, String);

#[derive(Parser)]
#[command(no_binary_name = true, args_override_self = true)]
struct Keywords {
    #[command(flatten)]
    run: RunArgs,
}

pub fn list(out: &mut dyn std::io::Write) -> std::io::Result<()> {
    let verbosity = (VERBOSITY, "1 shows every iteration, 0 none");
    (FLAGS.iter().chain([&verbosity]).chain(&ipopt::HONOURED))
        .try_for_each(|(name, meaning)| field(out, name, meaning))
}

/// Later keywords win, so the command line overrides the environment.
pub fn parse(environment: &str, arguments: &[String]) -> Result<(RunArgs, Wishes), Failure> {
    let (pairs, wishes) = ipopt::translate(pairs_in(environment, arguments)?)?;
    Ok((to_arguments(&pairs)?, wishes))
}

pub fn pairs_in(environment: &str, arguments: &[String]) -> Result<Vec<Pair>, Failure> {
    let mut reader = Reader::default();
    reader.read(environment, Source::Environment);
    for argument in arguments {
        // Pyomo states each option in both places, and only the environment has its quotes.
        let is_repeat = |(name, value): &Pair| *argument == format!("{name}={value}");
        match reader.pairs.iter().find(|pair| is_repeat(pair)) {
            Some(pair) if reader.name.is_none() => reader.pairs.push(pair.clone()),
            _ => reader.read(argument, Source::Argument),
        }
    }
    match reader.name {
        Some(name) => Err(Failure::new(format_args!(
            "the option `{name}` has no value"
        ))),
        None => Ok(reader.pairs),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// An unquoted value is one word.
    Environment,
    Argument,
}

#[derive(Default)]
struct Reader {
    pairs: Vec<Pair>,
    /// A name whose value is yet to come, perhaps in the next argument.
    name: Option<String>,
}

impl Reader {
    fn read(&mut self, mut text: &str, source: Source) {
        loop {
            text = text.trim_start_matches(is_separator);
            if text.is_empty() {
                return;
            }
            text = match (self.name.take(), split_quoted(text)) {
                (Some(name), Some((value, rest))) => {
                    self.pairs.push((name, value));
                    rest
                }
                (Some(name), None) => {
                    let (value, rest) = text.split_at(unquoted_length(&name, text, source));
                    self.pairs.push((name, value.trim_end().into()));
                    rest
                }
                // As a shell would pass `'trace=my run.csv'`.
                (None, Some((argument, rest))) => {
                    self.read(&argument, Source::Argument);
                    rest
                }
                (None, None) => {
                    let (name, rest) = split_name(text);
                    self.name = Some(name.into());
                    rest
                }
            };
        }
    }
}

fn is_separator(character: char) -> bool {
    character == '=' || character.is_whitespace()
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(is_separator).unwrap_or(text.len()))
}

/// The quoted text at the start, in which a doubled quote stands for one, and what follows it.
fn split_quoted(text: &str) -> Option<(String, &str)> {
    let quote = text.chars().next().filter(|first| "\"'".contains(*first))?;
    let (mut inner, mut rest) = (String::new(), &text[1..]);
    loop {
        let (part, after) = rest.split_once(quote)?;
        inner += part;
        if after.chars().next().is_none_or(is_separator) {
            return Some((inner, after));
        }
        inner.push(quote);
        rest = after.strip_prefix(quote).unwrap_or(after);
    }
}

/// The length of the value of `name` at the start of `text`.
fn unquoted_length(name: &str, text: &str, source: Source) -> usize {
    let is_file = FILES.contains(&&*normalised(name));
    let ends_value = |rest: &str| {
        let (word, after) = split_name(rest.trim_start());
        let is_assigned = after.trim_start().starts_with('=');
        match source {
            Source::Environment => true,
            Source::Argument if is_file => is_assigned && is_known(word),
            Source::Argument => is_assigned || is_known(word),
        }
    };
    let mut gaps = text.match_indices(char::is_whitespace).map(|gap| gap.0);
    gaps.find(|&gap| ends_value(&text[gap..]))
        .unwrap_or(text.len())
}

pub fn normalised(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

fn is_flag(name: &str) -> bool {
    FLAGS.iter().any(|flag| flag.0 == name)
}

fn is_known(word: &str) -> bool {
    let name = normalised(word);
    let mut options = Method::ALL.iter().flat_map(|method| method.parameters());
    is_flag(&name)
        || ipopt::is_option(&name)
        || [VERBOSITY, WANT_SOL].contains(&&*name)
        || options.any(|option| option.name() == name)
}

fn to_arguments(pairs: &[Pair]) -> Result<RunArgs, Failure> {
    let (mut flags, mut verbosity) = (Vec::new(), None);
    for (name, value) in pairs {
        match normalised(name).as_str() {
            VERBOSITY => verbosity = Some(if value == "0" { "--quiet" } else { "--verbose" }),
            WANT_SOL => {}
            flag if is_flag(flag) => flags.push(format!("--{}={value}", flag.replace('_', "-"))),
            _ => flags.push(format!("--set={name}={value}")),
        }
    }
    flags.extend(verbosity.map(String::from));
    Keywords::try_parse_from(flags)
        .map(|keywords| keywords.run)
        .map_err(|error| {
            let text = error.to_string();
            Failure::new(
                text.lines()
                    .next()
                    .unwrap_or_default()
                    .trim_start_matches("error: "),
            )
        })
}
