//! Every algorithm, and the table that names them.
//!
//! An algorithm is a state and a `step` (see [`Algorithm`]), with its options declared by
//! `settings!` and one line in the table below. It works through a `Run`:
//!
//! - `run.oracle` evaluates the problem, counts, enforces the budgets and the time limit, and draws batches;
//! - `run.x()` and `run.multipliers()` are the iterate, and `run.advance` or `run.move_to` moves it;
//! - `run.report(..)?` hands over the residuals at the iterate and ends the run if it has converged.
//!   Call it once per iterate, wherever the method has a gradient there;
//! - `run.step` and `run.detail` tell observers about the step, and `run.note` tells the user once
//!   that a safeguard acted;
//! - `run.check_clock()?` belongs in inner loops that can run long without the oracle;
//! - `Err(Stop::stalled(..))` ends the run with a message.
//!
//! The state is stored in checkpoints, so its field names are a file format. Mark buffers and
//! factorizations `#[serde(skip)]` and rebuild them on first use; nothing skipped may change a
//! result or a count.

mod auto;
mod backtracking;
mod bbz;
mod hessian_model;
mod hnmk;
mod limits;
mod lipschitz;
mod nak;
mod registry;

use serde::{Serialize, de::DeserializeOwned};

use crate::{driver::Run, settings::Settings, status::Stop};
pub(crate) use registry::Running;

pub(crate) trait Algorithm: Serialize + DeserializeOwned + 'static {
    type Settings: Settings;

    /// The limit on iterations when the caller sets none.
    const MAX_ITERATIONS: u64;

    /// Refuses options that are each in range but disagree with each other.
    fn check(_settings: &Self::Settings) -> Result<(), String> {
        Ok(())
    }

    /// The state at the start point.
    fn start(settings: &Self::Settings, run: &mut Run) -> Result<Self, Stop>;

    /// One iteration.
    fn step(&mut self, settings: &Self::Settings, run: &mut Run) -> Result<(), Stop>;
}

registry::methods! {
    /// The default: picks its path from what the problem offers, with nothing to tune.
    Auto = "auto" => auto::Auto;

    // Na, Anitescu and Kolar
    /// Deterministic SQP on an exact augmented Lagrangian (Na, Anitescu and Kolar, Algorithm 1).
    ExactAl = "exact-al" => nak::Exact;
    /// Stochastic SQP with step sizes fixed in advance (Na, Anitescu and Kolar, Algorithm 2).
    NonadapSqp = "nonadap-sqp" => nak::NonAdaptive;
    /// Stochastic SQP with a line search and growing batches (Na, Anitescu and Kolar, Algorithm 3).
    AdapSqp = "adap-sqp" => nak::Adaptive;
    /// The same line search on the ℓ1 merit function (Na, Anitescu and Kolar, section 5).
    L1AdapSqp = "l1-adap-sqp" => nak::L1Adaptive;
    /// Stochastic SQP with steps from Lipschitz constants (Berahas, Curtis, Robinson and Zhou).
    L1StoSqp = "l1-sto-sqp" => nak::L1Stochastic;

    // Berahas, Bollapragada and Zhou
    /// Inexact stochastic SQP whose errors fall at a set rate (Berahas, Bollapragada and Zhou, Algorithm 1).
    AisSqp = "ais-sqp" => bbz::Ais;
    /// Inexact stochastic SQP whose batch grows by a variance test (Berahas, Bollapragada and Zhou, Algorithm 2).
    PaisSqp = "pais-sqp" => bbz::Pais;

    // Hong, Na, Mahoney and Kolar
    /// AdaSketch-Newton with Gaussian sketches, on an exact augmented Lagrangian.
    AdaSketchGv = "adasketch-gv" => hnmk::GaussianAdaSketch;
    /// AdaSketch-Newton with randomized Kaczmarz, on an exact augmented Lagrangian.
    AdaSketchRk = "adasketch-rk" => hnmk::KaczmarzAdaSketch;
    /// The inexact SQP of Byrd, Curtis and Nocedal: GMRES and the ℓ1 merit function.
    InexactL1 = "inexact-l1" => hnmk::InexactL1;
    /// Inexact SQP on the ℓ1 merit function, with an adaptive bound on the GMRES residual.
    InexactL1Adaptive = "inexact-l1-adaptive" => hnmk::AdaptiveInexactL1;
    /// The augmented Lagrangian method, with inexact Newton steps by GMRES.
    AugLagrangian = "aug-lagrangian" => hnmk::AugLagrangian;
}
