//! What the caller chooses about a run.

use std::{collections::BTreeMap, fmt::Display, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    Error, Method,
    settings::{self, Settings, ranges},
};

/// The method, its own options, the tolerance and the budgets. Every value has been validated.
///
/// ```
/// use sqp_algos::{Method, Options};
///
/// let options = Options::new(Method::Auto).with_tolerance(1e-8)?.with_max_iterations(200);
/// assert!(options.set("no_such_option", 1).is_err());
/// # Ok::<(), sqp_algos::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Fields", try_from = "Fields")]
pub struct Options(Fields);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    method: Method,
    tolerance: f64,
    seed: u64,
    max_iterations: Option<u64>,
    max_samples: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    maxfev: Option<u64>,
    time_limit: Option<f64>,
    standard_errors: bool,
    parameters: BTreeMap<String, String>,
}

impl Default for Fields {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: 1e-6,
            seed: 0,
            max_iterations: None,
            max_samples: None,
            maxfev: None,
            time_limit: None,
            standard_errors: false,
            parameters: BTreeMap::new(),
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new(Method::Auto)
    }
}

impl Options {
    /// The defaults of a method: tolerance 1e-6, seed 0, and no limit on samples or time.
    pub fn new(method: Method) -> Self {
        Self(Fields {
            method,
            ..Fields::default()
        })
    }

    /// Sets one of the method's [own options](Method::parameters), from a value or its text.
    pub fn set(mut self, name: &str, value: impl Display) -> Result<Self, Error> {
        let text = value.to_string();
        let shown = self.0.method.normalise(name, &text)?;
        self.0.parameters.insert(name.into(), shown);
        Ok(self)
    }

    /// Sets the tolerance of [`Status::Converged`](crate::Status::Converged); it must be positive.
    pub fn with_tolerance(mut self, tolerance: f64) -> Result<Self, Error> {
        if !(tolerance > 0.0 && tolerance.is_finite()) {
            return Err(Error::InvalidOption {
                name: "tolerance".into(),
                value: tolerance.to_string(),
                expected: <f64 as settings::Value>::accepts(ranges::above(0.0)),
            });
        }
        self.0.tolerance = tolerance;
        Ok(self)
    }

    /// Sets the seed, which fixes the result whatever the number of threads.
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.0.seed = seed;
        self
    }

    /// Limits the iterations, in place of the method's own limit.
    #[must_use]
    pub fn with_max_iterations(mut self, iterations: u64) -> Self {
        self.0.max_iterations = Some(iterations);
        self
    }

    /// Limits the rows or draws that the problem's functions are asked for, for whatever purpose.
    /// A run never goes over it.
    #[must_use]
    pub fn with_max_samples(mut self, samples: u64) -> Self {
        self.0.max_samples = Some(samples);
        self
    }

    /// Limits the calls of the objective's value, differences included. A run never goes over it.
    #[must_use]
    pub fn with_maxfev(mut self, calls: u64) -> Self {
        self.0.maxfev = Some(calls);
        self
    }

    /// Limits the time in the solver. A resumed run has the whole limit again.
    #[must_use]
    pub fn with_time_limit(mut self, limit: Duration) -> Self {
        self.0.time_limit = Some(limit.as_secs_f64());
        self
    }

    /// Asks for [standard errors of x](crate::Solution::standard_errors).
    #[must_use]
    pub fn with_standard_errors(mut self, wanted: bool) -> Self {
        self.0.standard_errors = wanted;
        self
    }

    /// The method.
    pub fn method(&self) -> Method {
        self.0.method
    }

    /// The tolerance.
    pub fn tolerance(&self) -> f64 {
        self.0.tolerance
    }

    /// The seed.
    pub fn seed(&self) -> u64 {
        self.0.seed
    }

    /// The limit on iterations in force.
    pub fn max_iterations(&self) -> u64 {
        self.0
            .max_iterations
            .unwrap_or(self.0.method.max_iterations())
    }

    /// The limit on samples.
    pub fn max_samples(&self) -> Option<u64> {
        self.0.max_samples
    }

    /// The limit on calls of the objective's value.
    pub fn maxfev(&self) -> Option<u64> {
        self.0.maxfev
    }

    /// The limit on time.
    pub fn time_limit(&self) -> Option<Duration> {
        self.0
            .time_limit
            .map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
    }

    /// Whether standard errors are wanted.
    pub fn standard_errors(&self) -> bool {
        self.0.standard_errors
    }

    /// The (name, value) of each of the method's own options that has been [set](Self::set).
    pub fn parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0
            .parameters
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub(crate) fn settings<S: Settings>(&self) -> Result<S, Error> {
        let mut settings = S::default();
        for (name, text) in self.parameters() {
            settings.set(name, text)?;
        }
        Ok(settings)
    }
}

impl From<Options> for Fields {
    fn from(options: Options) -> Self {
        options.0
    }
}

impl TryFrom<Fields> for Options {
    type Error = Error;

    fn try_from(mut fields: Fields) -> Result<Self, Error> {
        if let Some(seconds) = fields.time_limit {
            settings::parse::<f64>("time_limit", &seconds.to_string(), ranges::at_least(0.0))?;
        }
        let (parameters, tolerance) = (std::mem::take(&mut fields.parameters), fields.tolerance);
        let options = Self(fields).with_tolerance(tolerance)?;
        parameters
            .iter()
            .try_fold(options, |options, (name, text)| options.set(name, text))
    }
}
