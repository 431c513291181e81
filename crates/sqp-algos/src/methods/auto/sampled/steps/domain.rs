//! Where the functions have values.
//!
//! A gradient's formula often stays finite where its function does not, as that of a logarithm does. So steps
//! that read slopes alone may leave the domain unawares.

use serde::{Deserialize, Serialize};

use super::site::Site;

/// So many steps in a row that leave the functions' domain show that they fail wherever x is.
const MOST_FAILURES: u32 = 24;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Domain {
    /// The last site whose value was read, if the steps have gone on from it.
    valued: Option<Site>,
    /// The steps in a row that have met values that are not finite.
    failures: u32,
    /// Whether the steps have had to go back, so that each now needs its value.
    pub(super) was_left: bool,
}

impl Domain {
    /// After a step has left this site, for one whose value was read or not.
    pub(super) fn note_move(&mut self, left: Site, has_value: bool) {
        self.valued = (!has_value).then(|| self.valued.take().unwrap_or(left));
    }

    pub(super) fn note_success(&mut self) {
        self.failures = 0;
    }

    /// False if the failures are too many. If a shortened step fails too, its site may be what is outside.
    pub(super) fn survives_failure(&mut self, site: &mut Site) -> bool {
        if let Some(valued) = self.valued.take_if(|_| self.failures > 0) {
            (*site, self.was_left) = (valued, true);
        }
        self.failures += 1;
        self.failures <= MOST_FAILURES
    }
}
