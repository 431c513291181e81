//! From a method's name to its running state.

use std::{fmt, str::FromStr};

use ciborium::Value;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Algorithm, Method, auto::audit};
use crate::{
    CheckpointError, Error, Options, Parameter,
    driver::{Audit, Run},
    settings::Settings,
    status::Stop,
};

/// An algorithm with its settings, as the driver sees it.
pub(crate) trait Running {
    fn start(&mut self, run: &mut Run) -> Result<(), Stop>;
    fn step(&mut self, run: &mut Run) -> Result<(), Stop>;
    fn save(&self) -> Result<Value, CheckpointError>;
    fn restore(&mut self, state: &Value) -> Result<(), CheckpointError>;
}

struct Instance<A: Algorithm> {
    settings: A::Settings,
    state: Option<A>,
}

impl<A: Algorithm> Running for Instance<A> {
    fn start(&mut self, run: &mut Run) -> Result<(), Stop> {
        self.state = Some(A::start(&self.settings, run)?);
        Ok(())
    }

    fn step(&mut self, run: &mut Run) -> Result<(), Stop> {
        match &mut self.state {
            Some(state) => state.step(&self.settings, run),
            None => Err(Stop::stalled("the method has not started")),
        }
    }

    fn save(&self) -> Result<Value, CheckpointError> {
        Value::serialized(&self.state).map_err(|error| CheckpointError::Damaged(error.to_string()))
    }

    fn restore(&mut self, state: &Value) -> Result<(), CheckpointError> {
        self.state = Some(
            state
                .deserialized()
                .map_err(|error| CheckpointError::Damaged(error.to_string()))?,
        );
        Ok(())
    }
}

/// An option's name, and the text of a value for it.
type Change<'a> = (&'a str, &'a str);

/// What the table knows of one algorithm.
pub(super) struct Entry {
    name: &'static str,
    description: &'static str,
    max_iterations: u64,
    parameters: fn(Option<Change>) -> Result<Vec<Parameter>, Error>,
    instantiate: fn(&Options) -> Result<Box<dyn Running>, Error>,
}

impl Entry {
    pub(super) fn of<A: Algorithm>(name: &'static str, description: &'static str) -> Self {
        Self {
            name,
            description,
            max_iterations: A::MAX_ITERATIONS,
            parameters: |change| {
                let (mut settings, mut parameters) = (A::Settings::default(), Vec::new());
                if let Some((name, text)) = change {
                    settings.set(name, text)?;
                }
                settings.list(&mut parameters);
                Ok(parameters)
            },
            instantiate: |options| {
                let settings = options.settings()?;
                A::check(&settings).map_err(Error::Incompatible)?;
                Ok(Box::new(Instance::<A> {
                    settings,
                    state: None,
                }))
            },
        }
    }
}

macro_rules! methods {
    ($($(#[doc = $doc:literal])+ $variant:ident = $name:literal => $algorithm:ty;)+) => {
        /// An algorithm. It parses from, and displays as, its name on the command line.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Method {
            $($(#[doc = $doc])+ $variant,)+
        }

        impl Method {
            /// Every method.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            fn entry(self) -> registry::Entry {
                match self {
                    $(Self::$variant => registry::Entry::of::<$algorithm>($name, concat!($($doc),+)),)+
                }
            }
        }
    };
}
pub(super) use methods;

impl Method {
    /// The name on the command line.
    pub fn name(self) -> &'static str {
        self.entry().name
    }

    /// What it is, and its source.
    pub fn description(self) -> &'static str {
        self.entry().description.trim()
    }

    /// Its own options, with their defaults and ranges.
    pub fn parameters(self) -> Vec<Parameter> {
        (self.entry().parameters)(None).unwrap_or_default()
    }

    pub(crate) fn max_iterations(self) -> u64 {
        self.entry().max_iterations
    }

    /// Whether a run that ends early returns its best point, and not its last.
    pub(crate) fn keeps_best(self) -> bool {
        self == Self::Auto
    }

    /// Every method is held to `auto`'s verdict.
    pub(crate) fn audit(self) -> Audit {
        Audit {
            exact: audit::exact,
            sampled: audit::sampled,
            record: audit::record,
        }
    }

    /// Validates an option's value and spells it in the one standard way.
    pub(crate) fn normalise(self, name: &str, text: &str) -> Result<String, Error> {
        let parameters = (self.entry().parameters)(Some((name, text)))?;
        let found = parameters
            .into_iter()
            .find(|parameter| parameter.name == name);
        found
            .map(|parameter| parameter.default)
            .ok_or_else(|| Error::UnknownOption {
                method: self,
                name: name.into(),
            })
    }

    pub(crate) fn instantiate(self, options: &Options) -> Result<Box<dyn Running>, Error> {
        (self.entry().instantiate)(options)
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|method| method.name() == name);
        found
            .copied()
            .ok_or_else(|| Error::UnknownMethod(name.into()))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Method {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}
