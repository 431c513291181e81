//! The exact path's state as checkpoints store it.

use serde::{Deserialize, Serialize};
use sqp_core::SymmetricMatrix;

use super::{Sqp, face, restoration, stabilised};
use crate::{
    driver::{Run, mirror},
    methods::auto::{
        CurvatureChoice, active_set, barrier,
        curvature::{Curvature, Measured},
        formulation::Formulation,
        quasi_newton::{Bfgs, Form},
        stored::parts::{Point, Search, Secants, Shifts, Units, Watch},
        system::{self, Factors},
    },
    status::Stop,
};

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct StoredSqp {
    identities: Vec<(usize, f64)>,
    point: Point,
    multipliers: Vec<f64>,
    units: Units,
    curvature: StoredCurvature,
    phase: Phase,
    controls: Controls,
    watch: Watch,
}

impl StoredSqp {
    pub(in crate::methods::auto) fn of(sqp: &Sqp) -> Self {
        let curvature = match &sqp.curvature {
            Curvature::Matrix(_) | Curvature::Products(..) => StoredCurvature::Supplied,
            Curvature::Measured(_) => StoredCurvature::Measured,
            Curvature::QuasiNewton(Bfgs { updated, form }) => match form.clone() {
                Form::Dense(matrix) => StoredCurvature::Dense {
                    updated: *updated,
                    matrix,
                },
                Form::Limited {
                    diagonal, secants, ..
                } => StoredCurvature::Limited {
                    updated: *updated,
                    diagonal,
                    secants: secants.into(),
                },
            },
        };
        Self {
            identities: sqp.form.identities.clone(),
            point: sqp.point.clone().into(),
            multipliers: sqp.multipliers.clone(),
            units: sqp.units.clone().into(),
            curvature,
            phase: sqp.phase.clone().into(),
            controls: sqp.controls.clone().into(),
            watch: sqp.watch.clone().into(),
        }
    }

    pub(in crate::methods::auto) fn revive(
        self,
        choice: CurvatureChoice,
        run: &Run,
    ) -> Result<Sqp, Stop> {
        let curvature = match self.curvature {
            StoredCurvature::Supplied => Curvature::choose(choice, &run.oracle)?,
            StoredCurvature::Measured => Curvature::Measured(Measured::default()),
            StoredCurvature::Dense { updated, matrix } => Curvature::QuasiNewton(Bfgs {
                updated,
                form: Form::Dense(matrix),
            }),
            StoredCurvature::Limited {
                updated,
                diagonal,
                secants,
            } => Curvature::QuasiNewton(Bfgs {
                updated,
                ..Bfgs::limited(diagonal, secants.into())
            }),
        };
        Ok(Sqp {
            form: Formulation::widened(&run.oracle, self.identities),
            point: self.point.into(),
            multipliers: self.multipliers,
            units: self.units.into(),
            curvature,
            phase: self.phase.into(),
            controls: self.controls.into(),
            watch: self.watch.into(),
            newton: Factors::default(),
            projector: Factors::default(),
        })
    }
}

#[derive(Clone, Serialize, Deserialize)]
enum StoredCurvature {
    Supplied,
    Measured,
    Dense {
        updated: bool,
        matrix: SymmetricMatrix,
    },
    Limited {
        updated: bool,
        diagonal: Vec<f64>,
        secants: Secants,
    },
}

#[derive(Clone, Serialize, Deserialize)]
struct Controls {
    barrier: Barrier,
    shifts: Shifts,
    #[serde(default)]
    dependence: Dependence,
    search: Search,
    face_due: f64,
    short_steps: u32,
    #[serde(default)]
    escapes: u32,
    #[serde(default)]
    is_polished: bool,
    #[serde(default)]
    was_stabilised: bool,
    #[serde(default)]
    fallback: Option<Fallback>,
}
mirror!(Controls, super::Controls, { barrier, shifts, dependence, search, face_due, short_steps, escapes, is_polished, was_stabilised }, optional { fallback });

#[derive(Clone, Serialize, Deserialize)]
struct Fallback {
    origin: Origin,
    level: f64,
    fall: f64,
    age: u32,
}
mirror!(Fallback, super::settling::Fallback, { origin, level, fall, age });

#[derive(Clone, Serialize, Deserialize)]
struct Barrier {
    parameter: f64,
    raises: u32,
    was_blocked: bool,
    duals: Vec<f64>,
    #[serde(default)]
    first_residuals: Vec<f64>,
    #[serde(default)]
    offset: f64,
}
mirror!(Barrier, barrier::Barrier, { parameter, raises, was_blocked, duals, first_residuals, offset });

#[derive(Clone, Serialize, Deserialize)]
enum Phase {
    Interior,
    Face(Face),
    Restoration(Restoration),
    Stabilised(Anchor),
}
mirror!(enum Phase, super::Phase, { Interior }, { Face, Restoration, Stabilised });

#[derive(Clone, Serialize, Deserialize)]
struct Face {
    holds: Vec<Hold>,
    origin: Option<Origin>,
    search: Search,
    shifts: Shifts,
    #[serde(default)]
    dependence: Dependence,
    cuts: u32,
}
mirror!(Face, face::Face, { search, shifts, dependence, cuts }, optional { origin }, each { holds });

#[derive(Clone, Serialize, Deserialize)]
enum Hold {
    Free,
    Lower,
    Upper,
}
mirror!(enum Hold, active_set::Hold, { Free, Lower, Upper }, {});

#[derive(Clone, Serialize, Deserialize)]
struct Origin {
    x: Vec<f64>,
    multipliers: Vec<f64>,
}
mirror!(Origin, face::Origin, { x, multipliers });

#[derive(Clone, Serialize, Deserialize)]
struct Restoration {
    entry_violation: f64,
    damping: f64,
    slow: bool,
    #[serde(default)]
    weight: f64,
    #[serde(default)]
    duals: Vec<f64>,
}
mirror!(Restoration, restoration::Restoration, { entry_violation, damping, slow, weight, duals });

#[derive(Clone, Default, Serialize, Deserialize)]
struct Dependence {
    shift: f64,
    streak: u32,
}
mirror!(Dependence, system::Dependence, { shift, streak });

#[derive(Clone, Serialize, Deserialize)]
struct Anchor {
    multipliers: Vec<f64>,
    penalty: f64,
    first_penalty: f64,
    violation: f64,
}
mirror!(Anchor, stabilised::Anchor, { multipliers, penalty, first_penalty, violation });
